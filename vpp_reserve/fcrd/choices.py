"""The values that FCR-D options can take, apart so that the command line imports them quickly."""

from typing import Literal

Method = Literal["exact", "also-x", "cvar", "naive", "oracle"]
Count = Literal["minute", "hour"]
Weights = Literal["equal", "prices"]
