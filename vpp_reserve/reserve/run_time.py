"""A rough guess of a run's time from the size of its model. docs/evidence.md has the basis."""

from vpp_reserve.solve.sum import Sum
from vpp_reserve.warning_codes import Code, CodedWarning

_SOLVE_S, _AT_COLUMNS = 0.005, 2200
_GROWTH, _GROWTH_ON_A_NETWORK = 1.9, 2.4  # the simplex method's time, as a power of size
_SOLVES = 200  # of the guided method at the default tolerance
_PRICED_DRAWS = 48  # likewise
_SOLVES_PER_PRICED_DRAW = 7
_LONG_H = 1


def run_time_warnings(g: Sum) -> list[CodedWarning]:
    """Warn if `assess` would take hours, and say what would shorten it."""
    solve_h, priced_h, settings = 0.0, 0.0, g.pool.settings
    is_stated = "supply_curve.samples" not in settings.defaulted
    priced_draws = settings.supply_curve.samples if is_stated else _PRICED_DRAWS
    for group in g.groups:
        growth = _GROWTH_ON_A_NETWORK if group.program.has_network else _GROWTH
        sizes = [driver.program.continuous / _AT_COLUMNS for driver in group.drivers]
        each_h = [_SOLVE_S * size**growth / 3600 for size in sizes]
        solve_h, priced_h = solve_h + sum(each_h), priced_h + sum(each_h[:: group.stride])
    whole_h = solve_h * _SOLVES + priced_h * _SOLVES_PER_PRICED_DRAW * priced_draws
    if whole_h < _LONG_H:
        return []
    return [
        Code.LONG_RUN.warning(
            f"by a rough guess from its size, assess will take {whole_h:.1f} hours of one core. "
            f"With --no-curve it takes about {60 * solve_h * _SOLVES:.0f} minutes. More cores "
            "share that"
        )
    ]
