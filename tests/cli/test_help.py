import re

import pytest
import typer
from typer.testing import CliRunner

from vpp_reserve.cli.help import USUAL
from vpp_reserve.cli.main import app

ROOT = typer.main.get_command(app)


def leaves(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from leaves(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


COMMANDS = dict(leaves(ROOT))


def sections(name=""):
    """What stands under each heading of a command's help, on a terminal of 80 columns."""
    text = CliRunner().invoke(app, [*name.split(), "--help"], terminal_width=78).stdout
    assert all(len(line) <= 80 and line.isprintable() for line in text.splitlines())
    _, *parts = re.split(r"^(\w.*):\n", text, flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    return re.findall(r"^  ([\w-]+)", section, re.M)


def test_the_commands_are_listed_by_job_each_on_one_whole_line():
    jobs = sections()
    del jobs["Options"]
    assert list(jobs) == ["Prepare a case", "Bid", "Test a bid", "Run on a cluster", "Research"]
    assert entries(jobs["Test a bid"]) == ["verify", "backtest"]
    listed = [line.split(maxsplit=1) for job in jobs.values() for line in job.strip().split("\n")]
    assert sorted(listed) == sorted([name, each.help] for name, each in ROOT.commands.items())


@pytest.mark.parametrize("group", ["study", "fcrd"])
def test_a_group_cuts_off_no_description(group):
    listed = " ".join(sections(group)["Commands"].split())
    assert all(command.help in listed for command in ROOT.commands[group].commands.values())


@pytest.mark.parametrize("name", sorted({*COMMANDS, *USUAL}))
def test_every_option_is_listed_once_and_the_usual_ones_first(name):
    shown = sections(name)
    assert list(shown) == ["Arguments", "Options", "Rarely needed"]
    options = [p for p in COMMANDS[name].params if p.param_type_name == "option"]
    spelt = {flag: option.name for option in options for flag in option.opts} | {"--help": "help"}
    usual, rare = ([spelt[flag] for flag in entries(shown[h])] for h in list(shown)[1:])
    declared = set(USUAL[name].split())
    assert set(usual) == {spelt[flag] for flag in declared} | {
        p.name for p in options if p.required
    }
    assert sorted(usual + rare) == sorted(set(spelt.values()))
