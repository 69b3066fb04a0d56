"""Where cases and data lie, and what to do when something is not on this machine."""

import atexit
import os
import shutil
import tempfile
import tomllib
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
STRICT = "VPP_RESERVE_STRICT_TESTS"  # .ci/run sets this variable, as it installs everything


def require(present, reason):
    """Skip the test with a reason, or fail it if the tests are strict."""
    if not present:
        (pytest.fail if os.environ.get(STRICT) else pytest.skip)(reason)


def shared(name):
    """A file that may not be copied into the project. Without ../shared, even strict tests skip."""
    if not SHARED.is_dir():
        pytest.skip("../shared is not on this machine")
    require((SHARED / name).exists(), f"../shared/{name} is not on this machine")
    return SHARED / name


def case_folder(name):
    """A case with known answers. They are those of the paper's assumptions, which it is given."""
    own = [folder / name for folder in (ROOT / "tests/cases", ROOT / "scenarios")]
    return as_paper(next((x for x in own if x.is_dir()), None) or shared(f"cases/{name}"))


@cache
def as_paper(folder):
    """A copy of the case whose settings begin with `assumptions = "paper"`."""
    copy = Path(tempfile.mkdtemp(), folder.name)
    atexit.register(shutil.rmtree, copy.parent, ignore_errors=True)
    shutil.copytree(folder, copy, copy_function=shutil.copyfile)
    for file in copy.glob("*.toml"):
        if "[fleet]" in (text := file.read_text()) and "assumptions" not in tomllib.loads(text):
            text = text.replace('"../', f'"{folder.as_posix()}/../')
            file.write_text(f'assumptions = "paper"\n{text}')
    return copy
