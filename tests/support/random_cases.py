"""Small random fleets on small random networks."""

from datetime import datetime, timedelta

import numpy as np
import pandapower as pp
from hypothesis import strategies as st

from support.cases import write_case
from support.networks import empty_net
from vpp_reserve import load_case
from vpp_reserve.case.pool import Pool
from vpp_reserve.uncertainty.realisation import Uncertainty

seeds = st.integers(0, 2**32 - 1)

_START = datetime(2024, 4, 15, 12)


def random_case(seed, folder, steps_min=(15, 30, 60, 120), *, endurance=False, units=False):
    """The case, its pandapower network or None, and a wide draw of z.

    `endurance` gives it one, and perhaps a buffer. With `units`, rows have several that can fail.
    """
    rng = np.random.default_rng(seed)
    net = _network(rng) if rng.random() < 0.75 else None
    buses = [0] if net is None else list(net.bus.index)

    def rows(prefix, make, least=0):
        count = rng.integers(least, 3)
        found = [{"id": f"{prefix}{i}", "bus": rng.choice(buses)} | make(rng) for i in range(count)]
        for row in found if units and make is not _session else ():
            row["count"] = rng.integers(1, 2 if make is _load else 5)
            if make in (_generator, _battery):
                row["availability"] = rng.choice([1, 0.9, 0.6])
        return found

    step_min = int(rng.choice(steps_min))
    product = {
        "step_min": step_min,
        "duration_h": step_min / 60 * int(rng.integers(1, 5)),
        "direction": str(rng.choice(["up", "down", "symmetric"])),
        "recovery": str(rng.choice(["within-window", "after-window"])),
        "down_ratio": float(rng.choice([1, 0.5, 2])),
    }
    if endurance:
        product["endurance_min"] = float(rng.choice([10, 15, 20, 45, 60, 100, 300]))
        product["buffer_share"] = float(rng.choice([0, 0.25, 1]))
        if rng.random() < 0.3:
            product["one_way_endurance_min"] = 120.0
    forecast = {
        "pv": rng.uniform(0, 1, 24),
        "house": rng.uniform(0.2, 1, 24),
        "temperature_c": rng.uniform(-15, 28) + rng.uniform(-3, 3, 24),
        "price_per_mwh": rng.uniform(-30, 200, 24),
    }
    settings = f"supply_curve.activation_share = {rng.choice([0, 0.2])}\n"
    if net is not None:
        settings += "network.v_min_pu = 0.96\nnetwork.v_max_pu = 1.04"
    write_case(
        folder,
        net=net,
        forecast=forecast,
        product=product,
        settings=settings,
        loads=rows("load", _load, 1),
        generators=rows("pv", _generator),
        heat_pumps=rows("hp", _heat_pump),
        batteries=rows("battery", _battery),
        ev_sessions=rows("ev", _session) + rows("car", _session),
    )
    case = load_case(folder, {"format": 1 + units})
    return case, net, 1.5 * rng.standard_normal(Uncertainty.of(Pool.of(case)).dimension)


def _network(rng):
    net = empty_net()
    buses = [pp.create_bus(net, 0.4, index=i) for i in rng.permutation(40)[: rng.integers(2, 6)]]
    source = buses[0]
    if rng.random() < 0.5:
        source = pp.create_bus(net, 20, index=50)
        pp.create_transformer_from_parameters(
            net,
            source,
            buses[0],
            rng.uniform(0.015, 0.06),
            20,
            rng.uniform(0.395, 0.405),
            1,
            4,
            0,
            0,
        )
    pp.create_ext_grid(net, source, vm_pu=rng.uniform(0.99, 1.02))
    for i, bus in enumerate(buses[1:], 1):
        ends = rng.permutation([buses[rng.integers(i)], bus])
        length_km, max_i_ka = rng.uniform(0.05, 0.7), rng.uniform(0.012, 0.06)
        pp.create_line_from_parameters(net, *ends, length_km, 0.6, 0.15, 0, max_i_ka)
    return net


def _ramp(rng):
    return {"ramp_kw_per_min": rng.uniform(0.1, 2) if rng.random() < 0.3 else None}


def _store(rng):
    return _ramp(rng) | {
        "eta_charge": rng.uniform(0.8, 1),
        "eta_discharge": rng.uniform(0.8, 1),
        "wear_per_mwh": rng.uniform(0, 60),
    }


def _load(rng):
    return {"p_kw": rng.uniform(0, 12), "q_kvar": rng.uniform(-1, 4), "profile": "house"}


def _generator(rng):
    p_kw = rng.uniform(2, 25)
    return _ramp(rng) | {
        "p_kw": p_kw,
        "s_kva": p_kw * rng.uniform(0.7, 1.2),
        "profile": rng.choice(["pv", None]),
        "cost_per_mwh": rng.uniform(0, 90),
    }


def _heat_pump(rng):
    return _ramp(rng) | {
        "p_kw": rng.uniform(1, 6),
        "cop": rng.uniform(2, 4),
        "r_k_per_kw": rng.uniform(2, 6),
        "c_kwh_per_k": rng.uniform(1, 20),
    }


def _battery(rng):
    p_kw = rng.uniform(2, 15)
    return _store(rng) | {
        "p_kw": p_kw,
        "s_kva": p_kw * rng.uniform(0.8, 1.2),
        "e_kwh": rng.uniform(2, 25),
        "soc_min": 0.1,
        "soc_max": 0.9,
        "soc_start": rng.choice([0.1, 0.9, rng.uniform(0.1, 0.9)]),
    }


def _session(rng):
    arrival = _START + timedelta(minutes=int(rng.integers(-300, 90)))
    stay = timedelta(minutes=int(rng.integers(60, 700)))
    charge_kw, e_kwh, soc = rng.uniform(3, 11), rng.uniform(10, 70), rng.uniform(0.05, 0.9)
    most_kwh = min(charge_kw * stay.total_seconds() / 3600, e_kwh * (1 - soc))
    return _store(rng) | {
        "arrival": arrival,
        "departure": arrival + stay,
        "energy_kwh": rng.uniform(0, 1) * most_kwh,
        "e_kwh": e_kwh,
        "soc_arrival": soc,
        "charge_kw": charge_kw,
        "discharge_kw": rng.choice([0, rng.uniform(3, 11)]),
    }
