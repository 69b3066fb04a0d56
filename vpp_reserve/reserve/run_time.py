"""A rough guess of a run's time from the size of its model. docs/performance.md has the basis."""

from vpp_reserve.solve.reserve import ReserveFunction

_SOLVE_S, _AT_COLUMNS, _GROWTH = 0.005, 2200, 1.9  # the simplex method's time, as a power of size
_SUBSET_SOLVES, _GUIDED_SOLVES = 2850, 385  # at 99.9%
_SOLVES_PER_PRICED_DRAW = 7
_LONG_H = 1


def run_time_warnings(g: ReserveFunction, priced_draws: int) -> list[str]:
    """Warn if `assess` would take hours, and say what would shorten it."""
    sizes = [part.program.continuous for part, _ in g.parts(g.program.forecast)]
    solve_h = sum(_SOLVE_S * (size / _AT_COLUMNS) ** _GROWTH for size in sizes) / 3600
    whole_h = solve_h * (_SUBSET_SOLVES + _SOLVES_PER_PRICED_DRAW * priced_draws)
    if whole_h < _LONG_H:
        return []
    return [
        f"by a rough guess from its size, assess will take {whole_h:.1f} hours of one core. With "
        f"--method guided --no-curve it takes about {60 * solve_h * _GUIDED_SOLVES:.0f} minutes; "
        "more cores share that time"
    ]
