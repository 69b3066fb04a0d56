"""Recognises the unit of a publisher's column, and how to convert it to ours."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.kinds import CAPACITY, CAPACITY_PRICE, PROFILE
from vpp_reserve.inputs.shares import HZ
from vpp_reserve.inputs.tables.money import currency_in

_PREFIX_KW = {"": 1e-3, "k": 1, "m": 1e3, "g": 1e6}
_CENTS = r"ct|cts|cents?|centimes?|snt|sentti[aä]?|c€?|¢|p|pence|rp\.?|rappen|øre|öre|ore"
_COINS = {"p": "GBP", "pence": "GBP", "rp": "CHF", "rappen": "CHF"}
_COINS |= {"öre": "SEK", "øre": "DKK or NOK"}
_SIGNS = {"kr": "DKK or NOK or SEK", "$": "USD or AUD or CAD"}

EXAMPLES = {
    "price_per_mwh": "EUR/MWh, EUR/kWh or ct/kWh",
    "temperature_c": "C, K or F",
    "pv": "share, %, W/kWp, W/m2, W, kW, MW, Wh or kWh",
    "up_mw": "MW, kW, GW, MWh or kWh",
    "down_mw": "MW, kW, GW, MWh or kWh",
    "energy_kwh": "kWh, Wh or MWh",
    "duration_h": "h, min or s",
    CAPACITY_PRICE: "EUR/MW/h, or EUR/MW for a price per row",
    PROFILE: "share, %, W, kW, MW, Wh or kWh",
    CAPACITY: "W, kW or MW",
    HZ: "Hz or mHz",
}
OURS = {role: examples.partition(",")[0].removeprefix("EUR") for role, examples in EXAMPLES.items()}
OURS |= {HZ: "Hz", PROFILE: "", CAPACITY: ""}
FROM_OPTION = "from --unit"
FROM_LAYOUT = "usual for this layout"


@dataclass(frozen=True)
class Unit:
    """A unit that a column can have. Our value is `factor` × the file's + `offset`."""

    name: str
    factor: float = 1
    offset: float = 0
    per_row: bool = False  # energy in the row's interval, where we want power
    per_peak: bool = False  # kW, to be divided by the plant's peak power
    by_capacity: bool = False  # each row has its own peak power
    written_kw: int | None = None  # what 1 stands for, in a profile that stays a power
    currency: str = ""  # of a price, if known; several are joined by " or "
    peak_kw: float | None = None  # from --peak-kw, if the values are divided by it
    title: str = ""  # of a price's column
    origin: str = ""  # who says that the column has this unit
    is_assumed: bool = False
    is_borrowed: bool = False  # from the other column of a history's pair

    @property
    def is_stated(self) -> bool:
        return not (self.is_assumed or self.is_borrowed)

    @property
    def money(self) -> str:
        """The currency as a hint writes it after `--unit`."""
        if self.name.startswith("hundredths"):
            return "ct"
        signs = (sign for sign, codes in _SIGNS.items() if codes == self.currency)
        return next(signs, self.currency or "EUR")

    def in_currency(self, currency: str) -> "Unit":
        """Name the currency of a price whose unit has left it open."""
        if self.currency or not currency:
            return self
        name = self.name if " or " in currency else re.sub("(the )?currency", currency, self.name)
        return replace(self, name=name, currency=currency)

    def converts_like(self, other: "Unit") -> bool:
        keys = ("factor", "offset", "per_row", "per_peak")
        is_alike = all(getattr(self, key) == getattr(other, key) for key in keys)
        return is_alike and not differ(self.currency, other.currency)


def unit_in(role: str, text: str) -> Unit | None:
    """Find the unit that a column's title or the user's `--unit` names, if any."""
    words = f"_{column_key(text).replace(',', '_')}_".replace("_/_", "/").replace("−", "-")
    words = re.sub(r"(?<=[_/]k)_(?=wh?_)", "", words)  # "k W" is not W
    if role == "price_per_mwh":
        return _price_unit(words)
    if role == CAPACITY_PRICE:
        return _capacity_price_unit(words)
    if role == CAPACITY:
        words = words.replace("wp_", "w_")
    if role in _NAMED:
        for pattern, unit in _NAMED[role].items():
            if re.search(rf"_({pattern})_", words):
                return unit
    match = re.search(r"_([kmg]?)w(h?)_", words)
    if not match or role in ("temperature_c", "duration_h", HZ):
        return None
    name = _spelled(match[0].strip("_"))
    kilo, is_energy = _PREFIX_KW[match[1]], bool(match[2])
    if role == "energy_kwh":
        if not is_energy:
            raise ValueError(f"is a power in {name}, where an energy is needed")
        return Unit(name, kilo)
    if role == CAPACITY and is_energy:
        raise ValueError(f"is an energy in {name}, where a power is needed")
    if role in ("pv", PROFILE, CAPACITY):
        return Unit(name, kilo, per_row=is_energy, per_peak=role != CAPACITY)
    return Unit(name, kilo / 1000, per_row=is_energy)


def currencies_in(text: str) -> str:
    """Return the currency that a title or a unit names, or those that its sign can stand for."""
    sign = re.search(r"\$|(?<![a-z])kr(?!\.?[a-z])", text.casefold())  # Kr.sand is an area
    return currency_in(text) or (_SIGNS[sign[0]] if sign else "")


def differ(first: str, second: str) -> bool:
    """Whether two currencies or units are both known, and cannot be the same."""
    return bool(first and second) and set(first.split(" or ")).isdisjoint(second.split(" or "))


def one_currency(currencies: Iterable[str | None], findings: Findings) -> str | None:
    """Return the currency of the files' prices, if any names it. Naming several is a fault."""
    named = sorted(set(filter(None, currencies)))
    if any(differ(first, second) for first, second in combinations(named, 2)):
        cause = f"the files' prices are in {' and '.join(named)}, which we do not convert"
        findings.faults.append(Fault(cause))
    return min(named, key=len, default=None)


def _price_unit(words: str) -> Unit | None:
    match = re.search(r"(?:[/_]|per|pro)([km])wh(?:el?)?_", words)
    return _money_per(f"{match[1]}wh", words) if match else None


def _capacity_price_unit(words: str) -> Unit | None:
    match = re.search(r"(?:/|per|pro|eur|€)_?([km])w(h|_?[/*·]?_?(?:per_|and_)?h(?:our)?)?_", words)
    if not match:
        if re.search("_[kmg]w_", words):
            raise ValueError("is a power, where a price is needed")
        return None
    unit = _money_per(f"{match[1]}w", words)
    name = f"{unit.name} and {'hour' if match[2] else 'row'}"
    return replace(unit, name=name, per_row=not match[2])


def _money_per(amount: str, words: str) -> Unit:
    """Return the unit of a price for one `amount`, such as "kwh", in the money of `words`."""
    factor, name = 1000 if amount[0] == "k" else 1, f"currency per {_spelled(amount)}"
    if cents := re.search(rf"(_|eur|€)({_CENTS})_?(/|per|pro|_)_?{amount}", words):
        currency = currencies_in(words) or _COINS.get(cents[2].rstrip("."), "")
        return Unit(f"hundredths of the {name}", factor / 100).in_currency(currency)
    return Unit(name, factor).in_currency(currencies_in(words))


def _spelled(unit: str) -> str:
    return unit.upper().replace("K", "k").replace("H", "h")


def _irradiance(name: str, factor: float, *, per_row: bool = False) -> Unit:
    return Unit(f"{name}, with peak power at 1,000 W/m² and no losses", factor, per_row=per_row)


_SHARES = {
    "share|pu|kw/kwp": Unit("a share of peak power"),
    "%|percent": Unit("per cent of peak power", 0.01),
}
_M2 = r"(/m\^?2|_m-2)"
_NAMED = {
    "temperature_c": {
        "(°|deg_?)?c|celsius": Unit("°C"),
        "k|kelvin": Unit("kelvin", offset=-273.15),
        "(°|deg_?)?f|fahrenheit": Unit("°F", 5 / 9, -32 * 5 / 9),
    },
    "pv": {
        **_SHARES,
        "w/kwp": Unit("W per kWp", 1e-3),
        "kwh/kwp": Unit("kWh per kWp", per_row=True),
        f"w{_M2}": Unit("W/m², with peak power at 1,000 and no losses", 1e-3),
        f"kw{_M2}": _irradiance("kW/m²", 1),
        f"wh{_M2}": _irradiance("Wh/m²", 1e-3, per_row=True),
        f"kwh{_M2}": _irradiance("kWh/m²", 1, per_row=True),
        f"j{_M2}": _irradiance("J/m²", 1 / 3.6e6, per_row=True),
        f"mj{_M2}": _irradiance("MJ/m²", 1 / 3.6, per_row=True),
        r"j/cm\^?2": _irradiance("J/cm²", 1 / 360, per_row=True),
    },
    PROFILE: _SHARES,
    HZ: {"mhz": Unit("mHz", 1e-3), "hz": Unit("Hz")},
    "duration_h": {
        "h|hours?": Unit("hours"),
        "min|mins|minutes?": Unit("minutes", 1 / 60),
        "s|sec|seconds?": Unit("seconds", 1 / 3600),
    },
}
