"""The base of all that is stored in a summary.json."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """A frozen pydantic model whose numbers are finite, as JSON has no others."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
