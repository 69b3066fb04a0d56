"""From prototypes back to the real devices: their powers, and their coordinates in a draw."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.forecast import PRICE
from vpp_reserve.case.pool import Pool
from vpp_reserve.model.devices.car import fixed_draws_kw
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.prototypes.cluster import PrototypeCase
from vpp_reserve.solve.operation import Operation
from vpp_reserve.uncertainty.failures import ALL_WORKING
from vpp_reserve.uncertainty.realisation import Uncertainty


def real_operation(case: Case, operation: Operation) -> tuple[Operation, float]:
    """Give each real device its power at the forecast. Also return the cost that this adds.

    The real ones draw more than their prototypes, but by the same in every state.
    """
    if not isinstance(case, PrototypeCase) or case.real is None:
        return operation, 0
    steps = range(case.settings.product.steps)
    states = list(dict.fromkeys([DISPATCH, *(state for state, _ in operation.export_kw)]))
    powers_kw, more_kw = dict(operation.device_p_kw), _fixed_kw(case) - _fixed_kw(case.real)
    for cluster in (one for one in case.clusters if len(one.rows) > 1):
        rule, prototype = cluster.rule, cluster.prototype
        assert prototype is not None
        own = [t for t in steps if (DISPATCH, rule.table, prototype.id, t) in powers_kw]
        fed_kw = np.array(
            [[powers_kw[s, rule.table, prototype.id, t] for t in own] for s in states]
        )
        each_kw = rule.powers_kw(cluster.rows, cluster.size, prototype, fed_kw)
        more_kw[own] += each_kw[:, 0].sum(axis=0) - fed_kw[0]
        names = [rule.devices[row].id for row in cluster.rows]
        keys = ((s, rule.table, name, t) for name in names for s in states for t in own)
        powers_kw.update(zip(keys, each_kw.ravel().tolist(), strict=True))
    export_kw = {(s, t): kw + float(more_kw[t]) for (s, t), kw in operation.export_kw.items()}
    bus_p_kw = {(s, None, t): kw for (s, t), kw in export_kw.items()}
    prices = case.per_step(PRICE) if case.has_prices else np.zeros(len(steps))
    cost_milli = -float(prices @ more_kw) * case.settings.product.step_h
    found = replace(operation, device_p_kw=powers_kw, export_kw=export_kw, bus_p_kw=bus_p_kw)
    return found, cost_milli


def _fixed_kw(case: Case) -> Floats:
    """What the cars draw in the steps that they cover only in part."""
    drawn_kw, edges_s = np.zeros(case.settings.product.steps), case.edges_s
    for session in case.sessions_in_window:
        for step, kw in fixed_draws_kw(session, edges_s).items():
            drawn_kw[step] += kw
    return drawn_kw


def real_draws(solved: Pool, real: Pool, z: Floats) -> Floats:
    """Write draws, as rows, in the real fleet's coordinates, which a run stores.

    A prototype's draw says only which share of it is missing, so its devices are picked by chance.
    """
    own, wide = Uncertainty.of(solved), Uncertainty.of(real)
    places = {name: place for place, name in enumerate(own.coordinates)}
    wide_places = {name: place for place, name in enumerate(wide.coordinates)}
    found, rng = np.tile(wide.forecast, (len(z), 1)), np.random.default_rng(0)
    found[:, [wide_places[name] for name in places]] = z
    missing = np.hstack([own.absent(ndtr(z)), 1 - own.working(ndtr(z))]).astype(float)
    for number, case in enumerate(solved.members):
        for cluster in case.clusters if isinstance(case, PrototypeCase) else ():
            table, devices = cluster.rule.table, [cluster.rule.devices[n] for n in cluster.rows]
            ids = (real.qualified(number, device.id) for device in devices)
            names = [Uncertainty.coordinate(table, name) for name in ids]
            if len(names) > 1 and names[0] in places:
                share = missing[:, [places[names[0]] - own.shared]]
                is_out = rng.uniform(size=(len(z), len(names))) < share
                found[:, [wide_places[x] for x in names]] = np.where(is_out, -1, 1) * ALL_WORKING
    return found
