"""A guess that can change a number is a question, and the option that it names answers it."""

import re
import shlex

import pytest

from support.importing import import_text
from vpp_reserve import InputError

STAY = "start,end,energy\n2024-04-15T08:00Z,2024-04-15T12:00Z,"
BLOCKS = "time,Price ({})\n2024-04-15T08:00Z,2\n2024-04-15T12:00Z,3"
SOLCAST = "period_end,period,"


def hourly(header, *cells):
    return "\n".join([header, *(f"2024-04-15T{h}:00Z,{c}" for h, c in enumerate(cells, 10))])


@pytest.mark.parametrize(
    ("kind", "text", "options", "column", "value"),
    [
        ("prices", hourly("time,price", 0.08, 0.09), "", "price_per_mwh", 80),
        ("prices", hourly("time,price", 8, 9), "", "price_per_mwh", 80),
        ("prices", hourly("time,price", 8000, 9000), "", "price_per_mwh", 80),
        ("prices", hourly("time,Pris (NOK)", 0.8, 2.9), "", "price_per_mwh", 800),
        ("prices", hourly("time,DK1 price,DK2 price", "50,60", "50,60"), "", "price_per_mwh", 50),
        ("prices", hourly("time,area,price", "A,50", "A,50", "B,60"), "", "price_per_mwh", 50),
        ("prices", hourly("time,Pris", "0.8 kr", "0.9 kr"), "", "price_per_mwh", 800),
        ("prices", hourly("time,currency,price", "EUR,50", "EUR,50", "NOK,600"), "",
         "price_per_mwh", 50),
        ("capacity-prices", BLOCKS.format("CHF/kW"), "", "price_per_mw_h", 2000),
        ("capacity-prices", BLOCKS.format("ct/kW"), "", "price_per_mw_h", 20),
        ("weather", hourly("time,temp", 283.15, 284), "", "temperature_c", 10),
        ("weather", hourly("time,temp", 50, 68), "", "temperature_c", 10),
        ("weather", hourly("time,pv", 20, 30), "", "pv", 0.2),
        ("weather", hourly("time,pv_power", 0.2, 0.3), "", "pv", 0.2),
        ("weather", hourly(SOLCAST + "ghi", "PT60M,200", "PT60M,300"), "", "pv", 0.2),
        ("weather", hourly(SOLCAST + "pv_estimate", "PT60M,1", "PT60M,2"), "--peak-kw 5000",
         "pv", 0.2),
        ("sessions", STAY + "7000", "", "energy_kwh", 7),
        ("sessions", STAY + "0.007", "", "energy_kwh", 7),
        ("sessions", "start,stay,kwh\n2024-04-15T08:00Z,240,7", "--column duration_h=stay",
         "departure", "2024-04-15T12:00:00+00:00"),
    ],
)  # fmt: skip
def test_the_first_option_named_gives_the_table(tmp_path, kind, text, options, column, value):
    with pytest.raises(InputError) as error:
        import_text(kind, text, options, tmp_path)
    answer = re.search(r"--\w+ ('.*?'|\w+=(?!THEIRS)[^\s,]+)", str(error.value))[0]
    outcome = import_text(kind, text, f"{options} {shlex.join(shlex.split(answer))}", tmp_path)
    assert outcome[column][0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("prices", [hourly("time,price", 80, 90), hourly("time,price", "", "", 0.08, 0.09)],
         "in1.csv.*per kWh"),
        ("prices", hourly("time,price (EUR/GJ)", 80, 90), "EUR/GJ is not a unit.*--unit"),
        ("prices", [hourly("time,price BZN|FR", 80, 90), hourly("time,price BZN|CH", "", "", 70)],
         "different zones"),
        ("prices", [hourly("time,EUR price", 80, 90), hourly("time,Pris (øre/kWh)", "", "", 70)],
         "NOK and EUR"),
        ("history", hourly("time,load,load_actual", "2,2100", "3,2900"), "--unit load_actual="),
        ("history", [hourly("time,load", 2, 3), hourly("time,load_actual", 2100, 2900)],
         "--unit load_actual="),
        ("history", hourly("time,pv forecast (kW),capacity", "900,2", "800,2"), "--unit capacity="),
        ("history", hourly("time,wind forecast (MW)", 0.5, 0.6), "--peak-kw"),
        ("history", hourly("time,measured,mostrecentforecast,monitoredcapacity", "1,2,9", "1,2,9"),
         "--column pv=THEIRS"),
    ],
)  # fmt: skip
def test_other_guesses_are_questions(tmp_path, kind, text, cause):
    with pytest.raises(InputError, match=cause):
        import_text(kind, text, "", tmp_path)


@pytest.mark.parametrize(
    ("kind", "text", "options", "column", "value"),
    [
        ("prices", hourly("time,price_per_mwh", 8, 9), "", "price_per_mwh", 8),
        ("prices", hourly("time,Price (EUR/MWh)", 0.8, 0.9), "", "price_per_mwh", 0.8),
        ("prices", hourly("HourUTC,SpotPriceEUR", 8, 9), "", "price_per_mwh", 8),
        ("prices", hourly("time,Price (DE/LU)", 80, 90), "", "price_per_mwh", 80),
        ("prices", hourly("time,A price,B price", ",80", ",90"), "", "price_per_mwh", 80),
        ("prices", hourly("time,volume,unit,price,unit", "5,MWh,8,ct/kWh", "5,MWh,9,ct/kWh"), "",
         "price_per_mwh", 80),
        ("prices", hourly("time,unit,volume,unit,price", "MWh,5,ct/kWh,8", "MWh,5,ct/kWh,9"), "",
         "price_per_mwh", 80),
        ("history", hourly("time,pv,pv_actual", "0.6,0.001", "0.7,0.002"), "", "pv", 0.6),
        ("weather", hourly("period_end,pv_power_rooftop10,pv_power_rooftop", "0.5,1", "1,2"),
         "--peak-kw 5", "pv", 0.2),
        ("history", hourly("period_end,pv_power_advanced", 1, 2),
         "--peak-kw 5000 --column pv=pv_power_advanced", "pv", 0.2),
    ],
)  # fmt: skip
def test_a_file_that_states_the_answer_is_not_asked(tmp_path, kind, text, options, column, value):
    assert import_text(kind, text, options, tmp_path)[column][0] == pytest.approx(value)
