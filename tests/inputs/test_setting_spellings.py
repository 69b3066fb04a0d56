"""Other ways to write a format's number and a time zone."""

from datetime import datetime, timedelta

import pytest

from support.cases import write_case
from vpp_reserve import InputError, load_case
from vpp_reserve.case.clock import find_zone, parse_offset
from vpp_reserve.inputs.settings import read_toml

LOADS = [{"id": "a", "p_kw": 1}]


@pytest.mark.parametrize(("written", "number"), [('"1"', 1), ("'2'", 2), ("1.0", 1)])
def test_a_format_as_text(tmp_path, written, number):
    (tmp_path / "any.toml").write_text(f"format = {written}")
    assert read_toml(tmp_path / "any.toml") == {"format": number}
    assert load_case(write_case(tmp_path, loads=LOADS), [f"format={written}"]).warnings == ()


@pytest.mark.parametrize(("written", "cause"), [('"one"', "whole number"), ('"99"', "newer")])
def test_a_format_that_we_do_not_know(tmp_path, written, cause):
    with pytest.raises(InputError, match=cause):
        load_case(write_case(tmp_path, loads=LOADS), [f"format={written}"])


@pytest.mark.parametrize(("name", "hours"), [("UTC+2", 2), ("gmt-5", -5), ("+01:00", 1)])
def test_a_fixed_offset_is_a_zone(name, hours):
    for zone in (find_zone(name), parse_offset(name)):
        assert datetime(2024, 7, 1, tzinfo=zone).utcoffset() == timedelta(hours=hours)


def test_a_case_in_a_fixed_offset(tmp_path):
    case = load_case(write_case(tmp_path, loads=LOADS), {"timezone": "UTC+2"})
    assert case.settings.product.start.isoformat() == "2024-04-15T10:00:00+00:00"  # noon there
