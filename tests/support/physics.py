"""The rules of docs/model.md, checked on each device's net power. No model code is used.

A store's energy is simulated from its net power. So a solution that charged and discharged at
once would show here as a broken energy limit or end condition.
"""

import math
from collections import Counter
from statistics import NormalDist

import numpy as np
from scipy.stats import binom

SLACK = 2e-5
PHI = NormalDist().cdf


def broken_rules(case, net, z, operation):
    return _Check(case, net, z, operation).broken


class _Check:
    def __init__(self, case, net, z, operation):
        self.case, self.z, self.operation, self.broken = case, z, operation, []
        self.product, self.errors = case.settings.product, case.settings.uncertainty
        self.dt, self.steps = self.product.step_min / 60, range(self.product.steps)
        activated = {"symmetric": ["up", "down"]}.get(
            self.product.direction, [self.product.direction]
        )
        bid = {"up": 1, "down": self.product.down_ratio if len(activated) == 2 else 1}
        bid = {way: bid[way] * (way in activated) for way in bid}
        share = self.product.buffer_share
        opposite = {f"{a}_buffer": b for a, b in (("up", "down"), ("down", "up")) if share * bid[b]}
        self.working = self._working_units()
        export_kw, generated_kw, self.planned = {}, {}, {}
        for self.state in ["dispatch", *activated, *opposite]:
            self.eased = self.state != "dispatch" and self.product.recovery == "after-window"
            self.has_levels = self.state == "dispatch" or self.product.endurance_min is None
            self.fed = [Counter() for _ in self.steps]
            self._loads()
            generated_kw[self.state] = self._generators()
            self._heat_pumps()
            self._batteries()
            self._sessions()
            if net is not None:
                self._network(net)
            export_kw[self.state] = np.array([sum(fed.values()).real for fed in self.fed])
        for self.state in [*activated, *opposite]:
            owed_kw = np.full(len(self.steps), bid[self.state.split("_")[0]] * operation.reserve_kw)
            if other := opposite.get(self.state):
                # Stores give what the generators leave of the opposite bid.
                generators_kw = np.abs(generated_kw[other] - generated_kw["dispatch"])
                owed_kw += share * (bid[other] * operation.reserve_kw - generators_kw)
            change_kw = export_kw[self.state] - export_kw["dispatch"]
            spare_kw = (change_kw if "up" in self.state else -change_kw) - owed_kw
            self._within("reserve", 0, spare_kw.min(), math.inf)

    def _working_units(self):
        fleet, found = self.case.fleet, {}
        z = iter(self.z[::-1])  # the last coordinates are those of the rows that can fail
        for unit in [*fleet.generators, *fleet.batteries][::-1]:
            found[unit.id] = unit.count
            if unit.availability < 1:
                found[unit.id] = int(binom.ppf(PHI(next(z)), unit.count, unit.availability))
        return found

    def _level(self, rule, device, steps, path, rates, limits, decay_per_h=0):
        """Check a level's `path` over the edges of `steps`, or replay activations from the plan.

        `rates` are per hour, and `limits(hours)` gives the band at any time.
        """
        edges_h = self.dt * np.arange(steps[0], steps[-1] + 2)
        planned, planned_rates = self.planned.setdefault(device.id, (path, np.array(rates)))
        if self.has_levels:
            for edge_h, level in zip(edges_h, path, strict=True):
                self._within(rule, limits(edge_h, False)[0], level, limits(edge_h, False)[1])
        elif "buffer" not in self.state:
            lasts_h = self._endurance_min(device) / 60
            # A call can be under way at the start, with the first step's shift.
            spans_h = np.append(-math.inf if steps[0] == 0 else edges_h[0], edges_h[1:])
            for end_h in np.linspace(edges_h[0], edges_h[-1], 12 * len(steps) + 1):
                for start_h in np.linspace(end_h - lasts_h, end_h, 5):
                    left = spans_h.clip(start_h, end_h) - end_h
                    if decay_per_h:
                        left = np.exp(decay_per_h * left) / decay_per_h
                    level = np.interp(end_h, edges_h, planned) + np.diff(left) @ (
                        rates - planned_rates
                    )
                    low, high = limits(end_h, True)
                    self._within(f"{rule} in an activation", low, level, high)

    def _endurance_min(self, device):
        reverses = hasattr(device, "soc_start") or getattr(device, "discharge_kw", 0) > 0
        longer_min = None if reverses else self.product.one_way_endurance_min
        return max(self.product.endurance_min, longer_min or 0)

    def _within(self, rule, low, value, high):
        if not low - SLACK <= value <= high + SLACK:
            self.broken.append(f"{rule}, {self.state}: {value} is outside [{low}, {high}]")

    def _power(self, table, device, t):
        key = table, device.id, t
        p_kw = self.operation.device_p_kw[self.state, *key]
        power = complex(p_kw, self.operation.device_q_kvar.get((self.state, *key), 0))
        self.fed[t][device.bus] += power
        units = self.working.get(device.id, getattr(device, "count", 1))
        change_kw = p_kw - self.operation.device_p_kw["dispatch", *key]
        if device.ramp_kw_per_min is not None and "buffer" not in self.state:
            reach_kw = units * device.ramp_kw_per_min * self.product.ramp_min
            self._within("ramp", -reach_kw, change_kw, reach_kw)
        if self.product.endurance_min is not None and self.state in ("up", "down"):
            along_kw = change_kw if self.state == "up" else -change_kw
            self._within("working against the call", 0, along_kw, math.inf)
        if table in ("generators", "batteries"):
            self._rating("inverter", power, units * (device.s_kva or device.p_kw))
        return p_kw / max(units, 1)  # of each unit

    def _rating(self, rule, power, rating_kva):
        for angle in np.radians(np.arange(15, 360, 30)):
            along = power.real * math.cos(angle) + power.imag * math.sin(angle)
            self._within(rule, -math.inf, along, rating_kva * math.cos(math.pi / 12))

    def _error(self, which, t):
        kept = self.errors.autocorrelation**self.dt
        if t == 0 or kept == 1:
            return self.z[which]
        return kept * self._error(which, t - 1) + math.sqrt(1 - kept**2) * self.z[1 + 3 * t + which]

    def _loads(self):
        for load in self.case.fleet.loads:
            for t, share in enumerate(self.case.per_step(load.profile)):
                factor = max(0, 1 + self.errors.load_sd * self._error(2, t))
                self.fed[t][load.bus] -= (
                    complex(load.p_kw, load.q_kvar) * load.count * share * factor
                )

    def _generators(self):
        """Also return their output by step."""
        before_kw = np.array([sum(fed.values()).real for fed in self.fed])
        for unit in self.case.fleet.generators:
            for t, share in enumerate(self.case.per_step(unit.profile)):
                factor = 1 + self.errors.generation_sd * self._error(0, t) if unit.profile else 1
                available_kw = (
                    unit.p_kw * min(1, max(0, share * factor)) * (self.working[unit.id] > 0)
                )
                least_kw = unit.p_min_kw * (self.working[unit.id] > 0)
                p_kw = self._power("generators", unit, t)
                self._within("generator", least_kw, p_kw, available_kw)
        return np.array([sum(fed.values()).real for fed in self.fed]) - before_kw

    def _heat_pumps(self):
        for pump in self.case.fleet.heat_pumps:
            self._heat_pump(pump)

    def _heat_pump(self, pump):
        decay_per_h = 1 / (pump.r_k_per_kw * pump.c_kwh_per_k)
        a, lift = math.exp(-self.dt * decay_per_h), pump.r_k_per_kw * pump.cop
        indoor_c, reference_c, rates = [pump.t_start_c], [pump.t_start_c], []
        for t, forecast_c in enumerate(self.case.per_step("temperature_c")):
            ambient_c = forecast_c + self.errors.temperature_sd_k * self._error(1, t)
            wanted_kw = ((pump.t_start_c - a * reference_c[-1]) / (1 - a) - ambient_c) / lift
            thermostat_kw = min(pump.p_kw, max(0, wanted_kw))
            reference_c.append(a * reference_c[-1] + (1 - a) * (ambient_c + lift * thermostat_kw))
            draw_kw = -self._power("heat_pumps", pump, t)
            indoor_c.append(a * indoor_c[-1] + (1 - a) * (ambient_c + lift * draw_kw))
            rates.append(pump.cop * draw_kw / pump.c_kwh_per_k)
            self._within("heat pump", 0, draw_kw, pump.p_kw)
        band_c = np.minimum(pump.t_min_c, reference_c), np.maximum(pump.t_max_c, reference_c)

        def limits(hours, _):
            return [np.interp(hours / self.dt, range(len(side)), side) for side in band_c]

        self._level("indoor", pump, self.steps, indoor_c, rates, limits, decay_per_h)
        if self.has_levels and not self.eased:
            self._within("indoor at the end", reference_c[-1], indoor_c[-1], reference_c[-1])

    def _rate_kw(self, store, p_kw):
        return -(p_kw / store.eta_discharge if p_kw > 0 else p_kw * store.eta_charge)

    def _batteries(self):
        for unit in self.case.fleet.batteries:
            rates, most_kw = [], unit.p_kw * (self.working[unit.id] > 0)
            for t in self.steps:
                p_kw = self._power("batteries", unit, t)
                rates.append(self._rate_kw(unit, p_kw) / unit.e_kwh)
                self._within("battery", -most_kw, p_kw, most_kw)
            soc = unit.soc_start + self.dt * np.cumsum([0, *rates])
            band = unit.soc_min, unit.soc_max
            self._level("charge", unit, self.steps, soc, rates, lambda *_, band=band: band)
            if self.has_levels and not self.eased:
                self._within("charge at the end", unit.soc_start, soc[-1], unit.soc_start)

    def _sessions(self):
        absent_share = self.errors.ev_disruption_max * PHI(self.z[3])
        cars = self.case.sessions_in_window
        first = 4 + 3 * (len(self.steps) - 1) * (self.errors.autocorrelation < 1)
        for car, z in zip(cars, self.z[first:], strict=False):
            self._session(car, PHI(z) >= absent_share)

    def _session(self, car, present):
        arrival_h, departure_h = (
            (time - self.product.start).total_seconds() / 3600
            for time in (car.arrival, car.departure)
        )
        rate_kw, flexible = car.energy_kwh / (departure_h - arrival_h), []
        for t in self.steps:
            covered_h = min(departure_h, (t + 1) * self.dt) - max(arrival_h, t * self.dt)
            if covered_h > self.dt - 1e-9:
                flexible.append(t)
            elif present and covered_h > 0:
                self.fed[t][car.bus] -= rate_kw * covered_h / self.dt
        if not flexible:
            return

        def reference_kwh(hours):
            return car.soc_arrival * car.e_kwh + car.eta_charge * rate_kw * (hours - arrival_h)

        def catch_up_kwh(hours):
            return car.eta_charge * (car.charge_kw - rate_kw) * max(0, departure_h - hours)

        def limits(hours, is_activation):
            in_time_kwh = (reference_kwh(hours) - catch_up_kwh(hours)) * (present and is_activation)
            return max(min(car.soc_min * car.e_kwh, start_kwh), in_time_kwh), car.e_kwh

        start_kwh, end_kwh = (reference_kwh(t * self.dt) for t in (flexible[0], flexible[-1] + 1))
        rates = []
        for t in flexible:
            p_kw = self._power("ev_sessions", car, t)
            rates.append(self._rate_kw(car, p_kw))
            self._within("charger", -car.charge_kw * present, p_kw, car.discharge_kw * present)
        energy_kwh = start_kwh + self.dt * np.cumsum([0, *rates])
        self._level("car's energy", car, flexible, energy_kwh, rates, limits)
        if present and self.has_levels:
            end_kwh -= catch_up_kwh(self.product.duration_h) * self.eased
            self._within("car's energy at the end", end_kwh, energy_kwh[-1], math.inf)

    def _network(self, net):
        """From pandapower's own tables, in volts and ohms."""
        edges = [
            (
                {line.from_bus, line.to_bus},
                complex(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km,
                math.sqrt(3) * 400 * line.max_i_ka,
                1,
            )
            for line in net.line.itertuples()
        ]
        for unit in net.trafo.itertuples():
            z_percent = complex(
                unit.vkr_percent, math.sqrt(unit.vk_percent**2 - unit.vkr_percent**2)
            )
            z_ohm = z_percent / 100 * unit.vn_lv_kv**2 / unit.sn_mva
            edges.append(
                ({unit.hv_bus, unit.lv_bus}, z_ohm, 1000 * unit.sn_mva, unit.vn_lv_kv / 0.4)
            )

        def below(bus, parent):
            found = [
                (ends - {bus}, *rest) for ends, *rest in edges if bus in ends and parent not in ends
            ]
            return [(ends.pop(), *rest) for ends, *rest in found]

        def demand(fed, bus, parent):
            return sum(demand(fed, child, bus) for child, *_ in below(bus, parent)) - fed[bus]

        def descend(fed, bus, parent, v2_pu):
            for child, z_ohm, rating_kva, ratio in below(bus, parent):
                flow = complex(demand(fed, child, bus))
                self._rating("flow", flow, rating_kva)
                child_v2_pu = v2_pu * ratio**2 - 2000 * (z_ohm * flow.conjugate()).real / 400**2
                limits = self.case.settings.network
                self._within("voltage", limits.v_min_pu**2, child_v2_pu, limits.v_max_pu**2)
                descend(fed, child, bus, child_v2_pu)

        for fed in self.fed:
            descend(fed, net.ext_grid.bus.iloc[0], None, net.ext_grid.vm_pu.iloc[0] ** 2)
