"""Running `import` in this process, from the words of its command line."""

import shlex
from dataclasses import dataclass
from unittest import mock

import pandas as pd
import typer

import vpp_reserve
from vpp_reserve.cli.importing import import_

_app = typer.Typer()
_app.command()(import_)
_COMMAND = typer.main.get_command(_app)


@dataclass
class Outcome:
    text: str
    notes: str
    warnings: str
    table: pd.DataFrame

    def __getitem__(self, column):
        return self.table[column].dropna().tolist()


def run_import(kind, path, options, folder):
    """Import the file at `path` into `folder`. Bad input raises `InputError`."""
    results, real = [], vpp_reserve.import_table

    def recording(*args, **kwargs):
        results.append(real(*args, **kwargs))
        return results[0]

    paths = path if isinstance(path, list) else [path]
    out = folder / "out.csv"
    words = [kind, *map(str, paths), "--out", str(out), "--force", *shlex.split(options)]
    with mock.patch.object(vpp_reserve, "import_table", recording):
        _COMMAND.main(words, standalone_mode=False)
    notes, warnings = ("\n".join(lines) for lines in (results[0].notes, results[0].warnings))
    return Outcome(out.read_text(encoding="utf-8"), notes, warnings, pd.read_csv(out))


def import_text(kind, text, options, folder):
    """Import one text, or each of a list as a file of its own."""
    texts = text if isinstance(text, list) else [text]
    paths = [folder / f"in{i}.csv" for i in range(len(texts))]
    for path, own in zip(paths, texts, strict=True):
        path.write_text(own, encoding="utf-8")
    return run_import(kind, paths, options, folder)
