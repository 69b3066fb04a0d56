"""The values that FCR-D options can take. The command line lists them without the engine."""

from typing import Literal

Method = Literal["exact", "also-x", "cvar", "naive", "oracle"]
Tested = Literal[Method, "default"]  # in a backtest; "default" is what `bid` does
Count = Literal["minute", "hour"]
Weights = Literal["equal", "prices"]
