"""What a terminal shows of a result."""

from vpp_reserve.outputs.facts.sheet import facts_of
from vpp_reserve.outputs.facts.text import terminal_text


def printed_facts(result):
    """Its summary, with every run of spaces and line breaks as one space."""
    return " ".join(terminal_text(facts_of(result)).split())
