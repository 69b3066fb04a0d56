"""What all stored results share: their base class, and the check of their format's version."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict

from vpp_reserve.errors import Fault, InputError


class Record(BaseModel):
    """A frozen pydantic model whose numbers are finite, as JSON has no others."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


def require_known_format(file: Path, found: int, latest: int) -> None:
    """Refuse a file that a later release has written."""
    if found > latest:
        cause = f"has format {found}, and this version reads up to {latest}; upgrade"
        raise InputError(Fault(cause, str(file)))
