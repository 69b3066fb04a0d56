"""The facts of a case."""

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS
from vpp_reserve.outputs.facts.common import warnings
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet
from vpp_reserve.runs.rounding import percent, period


def case_facts(case: Case) -> FactSheet:
    product, tables = case.settings.product, {t: getattr(case.fleet, t) for t in KINDS}
    facts = [
        Fact("Window", f"{period(*case.window)} ({case.settings.timezone})"),
        Fact("Product", f"{product.market or ''} {product.direction}, {product.activation_rule}"),
        Fact("Reliability", percent(product.reliability)),
        Fact("Network", f"{len(case.feeder.buses):,} buses" if case.feeder else "none"),
        *(Fact(t, f"{sum(d.units for d in own):,}") for t, own in tables.items() if own),
        Fact("Forecast", ", ".join(case.forecast.columns)),
        warnings(case.warnings),
    ]
    return FactSheet(case.settings.name, "", facts)
