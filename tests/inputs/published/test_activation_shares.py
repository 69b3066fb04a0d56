"""Importing activation as shares of a bid, or as frequency."""

import numpy as np
import pandas as pd
import pytest

from support.importing import import_text, run_import
from support.places import shared
from vpp_reserve import InputError, import_table


def rows(header, *cells):
    lines = (f"2024-04-15T10:00:{10 * i:02}Z,{own}" for i, own in enumerate(cells))
    return "\n".join([f"time,{header}", *lines])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (rows("Frequency", 49.9, 50.3), "", {"hz": [49.9, 50.3]}),
        (rows("f (mHz)", 49900, 50300), "", {"hz": [49.9, 50.3]}),
        (rows("df", -100, 0), "--column hz=df --unit hz=mHz", {"hz": [49.9, 50]}),
        (rows("hz", 49.9, 50.3), "--products fcr", {"fcr_up": [0.5, 0], "fcr_down": [0, 1]}),
        (rows("hz", 49.9, 49.7), "--products fcr_d_up", {"fcr_d_up": [0, 0.5]}),
        (rows("up_mw,down_mw,hz", "5,-1,50", "6,-2,50"), "", {"up_mw": [5, 6], "down_mw": [1, 2]}),
        (rows("up_kw,down_mw", "500,-1", "0,-3"), "--procured-mw 2",
         {"afrr_up": [0.25, 0], "afrr_down": [0.5, 1]}),
        (rows("mw", 1, -4), "--procured-mw 10", {"afrr_up": [0.1, 0], "afrr_down": [0, 0.4]}),
        (rows("x", 1, -4), "--procured-mw 10 --products fcr --column up_mw=x --column down_mw=x",
         {"fcr_up": [0.1, 0], "fcr_down": [0, 0.4]}),
        (rows("FCR-D up (%),b", "5,1", "0,0"), "--column fcr_d_down=b",
         {"fcr_d_up": [0.05, 0], "fcr_d_down": [1, 0]}),
        ([rows("fcr_up", 0.5, 1), rows("afrr_up", 2, 4)], "--procured-mw 10",
         {"fcr_up": [0.5, 1], "afrr_up": [0.2, 0.4]}),
    ],
)  # fmt: skip
def test_the_columns_that_are_written(tmp_path, text, options, expected):
    table = import_text("activation", text, options, tmp_path).table
    assert table.drop(columns="time").to_dict("list") == expected


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (rows("hz", 50, 0), "", "line 3.*0 Hz is no frequency"),
        (rows("hz", 50, 50012), "--products fcr", "line 3.*is it in mHz"),
        (rows("hz", 50, "x"), "", "line 3.*is not a number$"),
        (rows("fcr_up", 0, 40), "", "line 3.*from 0 to 1"),
        (rows("up_mw,down_mw", "1,1", "-1,1"), "--procured-mw 2", "line 3.*wrong sign"),
        (rows("up_mw,down_mw", "1,1", "1,1"), "--products afrr_up", "with --procured-mw"),
        (rows("up_share,down_share", "1,1", "1,1"), "", "--products fcr"),
        (rows("hz", 50, 50), "--products fcr,afrr_up", "do not give afrr_up"),
        (rows("mw", 1, 1), "--procured-mw 0", "must be above 0"),
    ],
)
def test_what_cannot_be_is_refused(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        import_text("activation", text, options, tmp_path)


def test_a_gap_is_reported_and_stays_one(tmp_path):
    outcome = import_text("activation", rows("hz", 49.9, "", 50, 50), "--products fcr", tmp_path)
    assert (outcome["fcr_up"], len(outcome.table)) == ([0.5, 0, 0], 3)
    assert "no row covers" in outcome.warnings


def test_frequency_extends_a_tables_shares(tmp_path):
    import_text("activation", rows("hz", 50, 50), "--products fcr", tmp_path)
    (tmp_path / "new.csv").write_text(rows("hz", 50, 49.9, 49.8))
    import_table("activation", tmp_path / "new.csv", tmp_path / "out.csv", append=True)
    table = pd.read_csv(tmp_path / "out.csv", index_col=0)
    assert table.to_dict("list") == {"fcr_up": [0, 0.5, 1], "fcr_down": [0, 0, 0]}


def test_germanys_mw_give_the_shares_of_the_plans(tmp_path):
    path = shared("data/activation/afrr-germany-2019.csv.gz")
    ours = run_import("activation", path, "--procured-mw 2000", tmp_path).table
    ours.index = pd.to_datetime(ours.pop("time")) + pd.Timedelta(weeks=261)
    known = pd.read_csv(
        shared("plan-cases/battery/activation.csv.gz"), index_col=0, parse_dates=True
    )
    assert len(known) > 30_000
    np.testing.assert_allclose(ours.loc[known.index], known[ours.columns], atol=1e-4)
