"""A program that follows a release's manual keeps working: names may be added, but not lost."""

from dataclasses import make_dataclass
from typing import Annotated, Literal

import pytest
import typer

import vpp_reserve
from support.api import breaks, describe, describe_command, from_text, public_api, shown_in
from support.places import ROOT

RELEASED = from_text((ROOT / "tests/released_api.txt").read_text())
# Defaults that have changed since, because users gain by it. The changelog gives each upgrade step.
NEW_DEFAULTS = {
    ("function vpp_reserve.assess", "parameter method"): "'guided'",
    ("command vpp-reserve assess", "option --method"): "'guided'",
    ("class vpp_reserve.fcrd.Strategy", "parameter confidence"): "'auto'",
    ("class vpp_reserve.fcrd.Reading", "parameter charge_kw"): "None",
    ("command vpp-reserve fcrd flexibility", "option --charge-kw"): "None",
    ("command vpp-reserve fcrd bid", "option --charge-kw"): "None",
    ("command vpp-reserve fcrd backtest", "option --charge-kw"): "None",
}


def with_new_defaults(api):
    def line_today(owner, line):
        default = NEW_DEFAULTS.get((owner, line.partition(":")[0]))
        return line if default is None else f"{line.partition('default ')[0]}default {default}"

    return {owner: [line_today(owner, line) for line in lines] for owner, lines in api.items()}


def test_the_released_api_is_kept():
    assert {owner.split()[0] for owner in RELEASED} == {"function", "class", "command"}
    assert breaks(with_new_defaults(RELEASED), public_api()) == []


def test_only_what_the_manual_shows_is_frozen():
    result = make_dataclass("Result", ["table", "inner"])
    setting = make_dataclass("Setting", [("seed", int, 0)], kw_only=True)
    api = describe("vpp_reserve.Result", result) | describe("vpp_reserve.Setting", setting)
    manual = "### Result\n\nPublic is `table`.\n\n### Setting\n\nSetting(*, seed=0)\n"
    frozen = shown_in(manual, api)
    assert list(frozen.values()) == [
        ["attribute table"],
        ["parameter seed: keyword-only, default 0", "attribute seed"],
    ]
    rebuilt = describe("vpp_reserve.Result", make_dataclass("Result", ["other", "table"]))
    assert breaks(frozen, api | rebuilt) == []


def test_names_that_no_signature_shows_are_kept():
    assert [fault.cause for fault in vpp_reserve.InputError("a cause").faults] == ["a cause"]
    assert vpp_reserve.__version__[0].isdigit()


def test_a_lost_name_is_noticed():
    today = {owner: lines for owner, lines in RELEASED.items() if "fcrd.bid" not in owner}
    assert breaks(RELEASED, today) == ["function vpp_reserve.fcrd.bid is gone"]


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda case, out=None, more=1, *, seed=0, new=1, curve=True: None, False),
        (lambda case, out=None, *, seed=0: None, True),
        (lambda case, out=None, *, seed=1, curve=True: None, True),
        (lambda case, out=None, *, curve=True, seed=0: None, True),
        (lambda case, out=None, *, seed=0, curve=True, new: None, True),
        (lambda case, more=1, out=None, *, seed=0, curve=True: None, True),
        (lambda case, *, out=None, seed=0, curve=True: None, True),
        (lambda cases, out=None, *, seed=0, curve=True: None, True),
        (lambda case, out=None, **options: None, True),
    ],
)
def test_a_function_may_only_gain_optional_parameters(changed, is_break):
    released = describe("f", lambda case, out=None, *, seed=0, curve=True: None)
    assert bool(breaks(released, describe("f", changed))) == is_break


@pytest.mark.parametrize(
    ("fields", "properties", "is_break"),
    [
        (["a", "b", ("c", int, 0)], ["p", "q"], False),
        (["a"], ["p"], True),
        (["b", "a"], ["p"], True),
        (["a", "b"], [], True),
    ],
)
def test_a_class_may_only_gain_attributes(fields, properties, is_break):
    def described(fields, properties):
        namespace = dict.fromkeys(properties, property(id))
        return describe("C", make_dataclass("C", fields, namespace=namespace))

    assert bool(breaks(described(["a", "b"], ["p"]), described(fields, properties))) == is_break


def released_command(case: str, method: Literal["mc", "lhs"] = "mc", curve: bool = True): ...
def with_more(
    case: str, n: int = 0, method: Literal["mc", "lhs", "x"] = "mc", curve: bool = True
): ...
def without_flag(case: str, method: Literal["mc", "lhs"] = "mc"): ...
def without_choice(case: str, method: Literal["mc"] = "mc", curve: bool = True): ...
def with_other_default(case: str, method: Literal["mc", "lhs"] = "lhs", curve: bool = True): ...
def with_argument(case: str, out: str, method: Literal["mc", "lhs"] = "mc", curve: bool = True): ...
def without_negation(
    case: str,
    method: Literal["mc", "lhs"] = "mc",
    curve: Annotated[bool, typer.Option("--curve")] = True,
): ...


@pytest.mark.parametrize(
    "changed",
    [with_more, without_flag, without_choice, with_other_default, with_argument, without_negation],
)
def test_a_command_may_only_gain_options(changed):
    def described(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return describe_command("c", typer.main.get_command(app))

    assert bool(breaks(described(released_command), described(changed))) == (changed != with_more)
