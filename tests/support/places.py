"""Where cases and data lie, and what to do when something is not on this machine."""

import os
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
    own = [folder / name for folder in (ROOT / "tests/cases", ROOT / "scenarios")]
    return next((folder for folder in own if folder.is_dir()), None) or shared(f"cases/{name}")
