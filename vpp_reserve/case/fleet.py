"""The devices of a case."""

from typing import TYPE_CHECKING, Any

from pydantic import ConfigDict, create_model

from vpp_reserve.case.devices import KINDS

_FIELDS: dict[str, Any] = {table: (tuple[kind.row, ...], ()) for table, kind in KINDS.items()}  # type: ignore[name-defined]
_Tables: Any = create_model("_Tables", **_FIELDS)


class Fleet(_Tables):
    """A tuple of devices for each kind, under the name of its table, as in `fleet.batteries`."""

    model_config = ConfigDict(frozen=True)

    if TYPE_CHECKING:

        def __getattr__(self, table: str) -> tuple[Any, ...]: ...
