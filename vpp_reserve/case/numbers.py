"""The ranges that numbers in settings and tables must lie in."""

from typing import Annotated

from pydantic import Field

Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(ge=0.01, le=1)]
# Far above any feeder, and far below what the solvers take for infinity.
Size = Annotated[float, Field(ge=0, le=10**7)]
PositiveSize = Annotated[float, Field(gt=0, le=10**7)]
Signed = Annotated[float, Field(ge=-(10**7), le=10**7)]
