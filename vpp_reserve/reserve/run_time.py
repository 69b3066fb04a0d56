"""A rough guess of a run's time from the size of its model. docs/performance.md has the basis."""

from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.warning_codes import Code, CodedWarning

_SOLVE_S, _AT_COLUMNS = 0.005, 2200
_GROWTH, _GROWTH_ON_A_NETWORK = 1.9, 2.4  # the simplex method's time, as a power of size
_SOLVES = 800  # of the guided method at 99.9%, with the pilot sample of the AC correction
_SOLVES_PER_PRICED_DRAW = 7
_LONG_H = 1


def run_time_warnings(g: ReserveFunction, priced_draws: int) -> list[CodedWarning]:
    """Warn if `assess` would take hours, and say what would shorten it."""
    growth = _GROWTH_ON_A_NETWORK if g.program.has_network else _GROWTH
    solve_h, priced_h = (
        sum(_SOLVE_S * (part.program.continuous / _AT_COLUMNS) ** growth for part, _ in parts)
        / 3600
        for parts in (g.parts(g.program.forecast), g.sampled_parts(g.program.forecast))
    )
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
