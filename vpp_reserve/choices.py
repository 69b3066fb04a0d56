"""The values that options can take. The command line lists them without loading the engine."""

from collections.abc import Iterable, Mapping
from typing import Literal

Method = Literal["subset", "mc", "lhs", "guided"]
SolverName = Literal["auto", "highs", "gurobi"]
BidFormat = Literal["table", "fingrid", "regelleistung"]
UpTo = Literal["safe", "max"]
Overrides = Mapping[str, object] | Iterable[str]

DURATIONS_H = (1, 2, 3, 4, 6, 8, 12, 24)
