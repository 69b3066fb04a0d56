"""MATPOWER files: their tables, and the code that converts their units."""

import cmath
import math

import pandapower as pp
import pytest

from benchmarks.voltage_errors import ac_pu, linear_pu
from support.networks import MATPOWER, branches, new_case, read, saved
from vpp_reserve import InputError

IN_OHMS_AND_KW = (
    MATPOWER.replace("0.05 0.025", "2 1")
    .replace("0.10 0.050", "4 2")
    .replace("0.4 0.1", "400 100")
    .replace("0.6 0.2", "600 200")
    + """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;  %% volts
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
)


@pytest.mark.parametrize(
    "text",
    [
        MATPOWER,
        IN_OHMS_AND_KW,
        IN_OHMS_AND_KW.replace("mpc", "s").replace("\n", "\r\n").replace("/ 1e3", "./1e3") + "end",
        MATPOWER.replace("0.4 0.1", "2/5, ... half\n 1e-1").replace("0.9;", "0.9"),
        MATPOWER + "%{\nmpc.baseMVA = 1;\n%}\nmpc.bus_name = {'a%'; 'it''s (b];'};\n",
        MATPOWER.replace("mpc = ", "[baseMVA, bus, gen, branch] = ").replace("mpc.", "")
        .replace("version = '2';", ""),
    ],
    ids=["plain", "converted", "renamed", "arithmetic", "comments", "version 1"],
)  # fmt: skip
def test_every_spelling_gives_the_same_case(tmp_path, text):
    case = new_case(text, tmp_path)
    assert [(d.bus, d.p_kw, d.q_kvar) for d in case.fleet.loads] == [(7, 400, 100), (3, 600, 200)]
    assert case.feeder.roots[0].vm_pu == 1.02
    first, second = case.feeder.branches
    assert (first.name, second.name, second.rating_kva) == ("line 1 (1-7)", "line 2 (7-3)", None)
    assert (first.r_pu_per_kw, first.x_pu_per_kvar, first.rating_kva) == pytest.approx(
        (0.05 / 10_000, 0.025 / 10_000, 5000)
    )


def test_loads_in_kva_with_a_power_factor(tmp_path):
    code = "pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\n"
    code += "mpc.bus(:, PD) = mpc.bus(:, PD) * pf;"
    load = new_case(IN_OHMS_AND_KW + code, tmp_path).fleet.loads[0]
    assert (load.p_kw, load.q_kvar) == pytest.approx((320, 240))


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc)",
        "mpc.bus(:, 3) = rand(3, 1)",
        "mpc.bus(:, PD) = 0",
        "mpc.bus(9, 3) = 1",
        "mpc.bus(2:3, 3) = 1",
        "mpc.branch(2, :) = []",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4)",
        "mpc.baseMVA = 2^3^2",
        "mpc.baseMVA = __import__(os)",
        "mpc.extra = evalc(code)",
        "run other_file",
        "if false",
    ],
)
def test_any_other_statement_is_refused_by_name(tmp_path, code):
    with pytest.raises(InputError) as refusal:
        read(saved(f"{MATPOWER}{code};\n", tmp_path))
    (fault,) = refusal.value.faults
    assert (fault.line, f"`{code}`" in fault.cause) == (18, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.6 0.2", "0.6", "row 3 has 12 values"),
        ("0.6 0.2", "NaN 0.2", "bus 3, PD = nan"),
        ("7 3 0.10", "7 9 0.10", "branch 2, T_BUS = 9: there is no such bus"),
        ("0 0 -360", "0 1 -360", "form a loop"),
        ("  1 3 0 ", "  1 1 0 ", "no external grid"),
        ("mpc.gen =", "mpc.gens =", "does not define gen"),
        ("mpc.baseMVA", "mpc.dcline = [1 3 1];\nmpc.baseMVA", "DC lines"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(saved(MATPOWER.replace(old, new), tmp_path))


def test_base_voltage_of_zero_changes_nothing(tmp_path):
    plain, unstated = (
        branches(t, tmp_path)[7] for t in (MATPOWER, MATPOWER.replace(" 20 ", " 0 "))
    )
    assert unstated.model_dump() == pytest.approx(plain.model_dump())


@pytest.mark.parametrize(("tap", "to_kv", "rate"), [(0, 20, 0), (0.95, 0.4, 2), (1.04, 110, 0)])
def test_stored_network_obeys_the_branch_model_of_matpower(tmp_path, tap, to_kv, rate):
    """With a shunt and no load, the far voltage is a divider's."""
    text = f"""mpc.baseMVA = 10;
        mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 0 0 1 2 1 1 0 {to_kv} 1 1.1 0.9];
        mpc.gen = [1 0 0 9 -9 1 10 1 9 0];
        mpc.branch = [1 2 0.02 0.1 0.06 {rate} 0 0 {tap} 0 1];"""
    feeder, stored, _ = read(saved(text, tmp_path))
    expected = abs(1 / (tap or 1) / (1 + (0.02 + 0.1j) * (0.1 + 0.2j + 0.03j)))
    assert cmath.isclose(ac_pu(pp.from_json_string(stored))[2], expected, abs_tol=1e-7)
    (branch,) = feeder.branches
    assert (branch.r_pu_per_kw, branch.v2_ratio) == pytest.approx((2e-6, (tap or 1) ** -2))
    assert branch.rating_kva == (pytest.approx(2000) if rate else None)


def test_generators_at_pv_and_pq_buses(tmp_path):
    rows = "3 0.2 0 9 -9 1 10 1 9 0; 7 0.1 0 9 -9 1 10 1 9 0; 7 5 0 9 -9 1 10 0 9 0"
    text = MATPOWER.replace("  3 1 0.6", "  3 2 0.6").replace("1 9 0;", f"1 9 0; {rows}")
    case = new_case(text, tmp_path)
    assert {(g.bus, g.p_kw) for g in case.fleet.generators} == {(3, 200), (7, 100)}
    assert any("voltage control of gen 2" in warning for warning in case.warnings)
    assert linear_pu(case)[7] == pytest.approx(math.sqrt(1.02**2 - 2 * (0.0035 + 0.00075)))
