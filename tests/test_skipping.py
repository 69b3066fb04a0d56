"""Tests skip what a machine lacks, also on a public CI service, unless they are made strict."""

import pytest

from support import places
from support.places import ROOT, STRICT, require, shared

SKIPS, FAILS = pytest.skip.Exception, pytest.fail.Exception


@pytest.mark.parametrize(
    ("strict", "has_shared", "without_program", "without_file"),
    [
        ("", False, SKIPS, SKIPS),
        ("", True, SKIPS, SKIPS),
        ("1", False, FAILS, SKIPS),
        ("1", True, FAILS, FAILS),
    ],
)
def test_what_is_missing(monkeypatch, tmp_path, strict, has_shared, without_program, without_file):
    def outcome(function, *arguments):
        with pytest.raises((SKIPS, FAILS)) as raised:
            function(*arguments)
        return raised.type

    monkeypatch.setenv("CI", "true")
    monkeypatch.setenv(STRICT, strict)
    monkeypatch.setattr(places, "SHARED", tmp_path if has_shared else tmp_path / "absent")
    assert outcome(require, None, "there is no such program") is without_program
    assert outcome(shared, "cases") is without_file


def test_the_projects_own_ci_is_strict():
    assert f"\nexport {STRICT}=1\n" in (ROOT / ".ci/run").read_text()
