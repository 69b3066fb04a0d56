"""Lays out `--help`: the commands by job, and a command's options as the usual and the rare.

Typer has such headings only in its Rich boxes, which are not plain text and are slow to import.
"""

from typing import Any

from typer.core import TyperCommand, TyperGroup

# The options that most users need, beside the required ones. Any other is listed as rare, so a new
# one is never lost. A test fails for a command that is missing here, and for an unknown flag.
USUAL = {
    "init": "--example --network",
    "import": "--timezone --column --unit --peak-kw --products --append",
    "check": "--set",
    "solve": "--set",
    "assess": "--set --workers --force --resume",
    "day": "--set --workers --force --resume",
    "plan": "--capacity-prices --products --sold --from --any-size --set",
    "export": "--format --market --replaces --allow-empty",
    "schedule": "--quantity-kw --awards --nomination",
    "report": "--out",
    "verify": "--quantity-kw --samples --ac --whole-day",
    "backtest": "--capacity-prices --activation --set",
    "submit": "--tasks --time --mem --partition --account --setup --array --dry-run",
    "status": "--json",
    "study duration": "--durations --weight --set",
    "study sweep": "--set",
    "fcrd flexibility": "--timezone --charge-kw",
    "fcrd bid": "--date --prices --confidence --timezone --charge-kw",
    "fcrd backtest": "--prices --activation --rolling --confidence --timezone --charge-kw",
}


class Command(TyperCommand):
    """A command whose help has the usual options first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        name = ctx.command_path.removeprefix(ctx.find_root().command_path).strip()
        usual = set(USUAL.get(name, "").split())
        sections: dict[str, list[Any]] = {"Arguments": [], "Options": [], "Rarely needed": []}
        for parameter in self.get_params(ctx):
            if parameter.param_type_name == "argument":
                heading = "Arguments"
            elif parameter.required or usual.intersection(parameter.opts):
                heading = "Options"
            else:
                heading = "Rarely needed"
            if row := parameter.get_help_record(ctx):
                sections[heading].append(row)
        _write(sections, formatter)


class Group(TyperGroup):
    """A group whose help has each command under its `rich_help_panel`, with nothing cut off."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))  # so that all sections line up
        sections: dict[str, list[Any]] = {}
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", None) or "Commands"
            description = (command.help or "").partition("\n\n")[0]
            sections.setdefault(heading, []).append((name.ljust(width), description))
        _write(sections, formatter)


def _write(sections: dict[str, list[Any]], formatter: Any) -> None:
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)
