"""What all stored results share: their base class, and the check of their format's version."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, computed_field, model_validator

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.runs.released_warnings import released_warning
from vpp_reserve.warning_codes import Warnings, forbidding, with_codes


class Record(BaseModel):
    """A frozen pydantic model whose numbers are finite, as JSON has no others."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class WarnedRecord(Record):
    """A record with a field `warnings`. It is stored as texts, with their codes beside them."""

    if TYPE_CHECKING:  # each record declares the field itself, to choose its place in the file
        warnings: Warnings

    @computed_field  # type: ignore[prop-decorator]
    @property
    def warning_codes(self) -> tuple[str, ...]:
        return tuple(warning.code for warning in self.warnings)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def unfit_for_bid(self) -> Warnings:
        """The warnings for which `export` refuses the result."""
        return forbidding(self.warnings)

    @model_validator(mode="before")
    @classmethod
    def _with_codes(cls, fields: Any) -> Any:
        texts = fields.get("warnings") if isinstance(fields, dict) else None
        if not isinstance(texts, list) or not all(type(text) is str for text in texts):
            return fields  # they were not read from a file
        if "warning_codes" in fields:
            return fields | {"warnings": with_codes(texts, fields["warning_codes"])}
        return fields | {"warnings": tuple(map(released_warning, texts))}


def require_known_format(file: Path, found: int, latest: int) -> None:
    """Refuse a file that a later release has written."""
    if found > latest:
        cause = f"has format {found}, and this version reads up to {latest}; upgrade"
        raise InputError(Fault(cause, str(file)))
