"""Dividing processes among whole jobs, such as the windows of a day.

One window keeps only so many processes busy: it has a serial start, and each level of subset
simulation has only a hundred chains. So windows run side by side, each with a team.
"""

from collections.abc import Sequence

# Up to this many processes work well on one window.
_SMALL_TEAM = 8
# With this many jobs for each process, little time is lost in waiting for the last.
_JOBS_PER_PROCESS = 3


def keeps_all_busy(jobs: int, processes: int) -> bool:
    return jobs >= _JOBS_PER_PROCESS * processes


def side_by_side(jobs: int, processes: int) -> bool:
    """Tell whether to run jobs at once in teams, rather than in turn on all processes."""
    return keeps_all_busy(jobs, processes) or (jobs > 1 and processes > _SMALL_TEAM)


def heaviest_first(weights: Sequence[float]) -> list[int]:
    return sorted(range(len(weights)), key=lambda job: -weights[job])


class Dispatcher:
    """Starts the heaviest jobs first, each with its share of the ranks."""

    def __init__(self, weights: Sequence[float], ranks: int) -> None:
        self._waiting = heaviest_first(weights)
        self._free = list(range(1, ranks))
        self._root_is_free = True
        self._teams: dict[int, list[int]] = {}
        total = sum(weights)
        self._sizes = [max(1, min(ranks - 1, int(ranks * weight / total))) for weight in weights]

    @property
    def finished(self) -> bool:
        return not (self._waiting or self._teams)

    def start(self) -> tuple[int, list[int]] | None:
        """Take a job that can start now, and return it with its team's ranks, leader first."""
        if self._waiting and (size := self._sizes[self._waiting[0]]) <= len(self._free):
            job, team, self._free = self._waiting.pop(0), self._free[:size], self._free[size:]
        # Rank 0 also deals out the jobs, so it cannot serve in a team.
        elif self._root_is_free and (small := [j for j in self._waiting if self._sizes[j] == 1]):
            job, team, self._root_is_free = small[0], [0], False
            self._waiting.remove(job)
        else:
            return None
        self._teams[job] = team
        return job, team

    def finish(self, job: int) -> None:
        team = self._teams.pop(job)
        if team == [0]:
            self._root_is_free = True
        else:
            self._free += team

    def cancel_waiting(self) -> None:
        self._waiting.clear()
