"""Cases that hide a way to fail from the bulk of the draws, with their true 99.9% quantiles.

Each has the PV of pv-only at the root, whose 50 (1 + 0.0815 z) kW draws an estimator's eye.
"""

import pandapower as pp
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

from support.cases import write_case
from support.networks import empty_net
from support.places import case_folder
from vpp_reserve import load_case

RISK = 1e-3
PV = {"id": "pv", "bus": 0, "p_kw": 100, "profile": "pv"}
PV_KW = norm(50, 50 * 0.0815)


def _line(rating_kva):
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.001, 0.01, 0.01, 0, rating_kva / (400 * 3**0.5))
    return net


def _load(p_kw):
    return [{"id": "load", "bus": 1, "p_kw": p_kw}]


def _with_lost_share(share):
    return PV_KW.ppf((RISK - share) / (1 - share)) if share < RISK else 0


def rare_limit(folder):
    """In 0.5% of draws the load outgrows its line, and the diesel must run instead of waiting."""
    load_kw, onset = 1000, norm.isf(0.005)
    diesel = {"id": "diesel", "bus": 1, "p_kw": 400}
    net = _line(load_kw * (1 + 0.1075 * onset))
    write_case(folder, net=net, generators=[PV, diesel], loads=_load(load_kw))

    def share_below(q_kw):
        def density(z):
            return norm.pdf(z) * PV_KW.cdf(q_kw - 400 + 0.1075 * load_kw * (z - onset))

        return 0.995 * PV_KW.cdf(q_kw - 400) + quad(density, onset, 8, limit=200)[0]

    return load_case(folder), brentq(lambda q_kw: share_below(q_kw) - RISK, 200, 450)


def infeasible_load(folder, share=5e-4):
    """In a `share` of draws a load overloads its line, and nothing warns of that beforehand."""
    write_case(
        folder, net=_line(100 * (1 + 0.1075 * norm.isf(share))), generators=[PV], loads=_load(100)
    )
    return load_case(folder), _with_lost_share(share)


def infeasible_absence(folder):
    """One of four cars must shave a line's peak. All are absent with probability 0.2⁴ / 5."""
    times = {"arrival": "2024-04-15 08:00", "departure": "2024-04-15 20:00"}
    car = {"bus": 1, "energy_kwh": 0, "e_kwh": 70, "soc_arrival": 0.8, "charge_kw": 7}
    car |= {"discharge_kw": 7, "ramp_kw_per_min": 0} | times
    write_case(
        folder,
        net=_line(20),
        generators=[PV],
        loads=[_load(22)[0] | {"profile": "peak"}],
        forecast={"peak": [float(hour == 12) for hour in range(24)]},
        ev_sessions=[{"id": f"car{i}"} | car for i in range(4)],
        settings="uncertainty.load_sd = 0",
        product={"duration_h": 2},
    )
    return load_case(folder), _with_lost_share(0.2**4 / 5)


def below_plateau(folder):
    return load_case(case_folder("line-limit")), PV_KW.ppf(RISK)


def on_plateau(folder):
    write_case(folder, net=_line(37), generators=[PV | {"bus": 1}])
    return load_case(folder), 37


def steps(folder):
    return load_case(case_folder("ev-only")), 60


TRAPS = [rare_limit, infeasible_load, infeasible_absence, below_plateau, on_plateau, steps]
