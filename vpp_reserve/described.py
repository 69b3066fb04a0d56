"""Links each result to the function that lists its facts."""

from pkgutil import resolve_name
from typing import ClassVar


class Described:
    """A result with a fact sheet, which the terminal, its report and a notebook all show.

    `facts_from` names the function that makes the sheet, as "module:function" below vpp_reserve.
    It is a name and not an import, as that function imports the result, and imports run one way.
    """

    facts_from: ClassVar[str]

    def _repr_html_(self) -> str:
        return str(resolve_name("vpp_reserve.outputs.facts.notebook:notebook_html")(self))
