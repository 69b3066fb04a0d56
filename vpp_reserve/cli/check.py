"""`vpp-reserve check`."""

import vpp_reserve
from vpp_reserve.cli import arguments
from vpp_reserve.cli.printing import print_result
from vpp_reserve.cli.text import columns, kw, table


def check(
    case: arguments.CaseArgument,
    solver: arguments.SolverOption = "auto",
    as_json: arguments.JsonOption = False,
    overrides: arguments.SetOption = None,
) -> None:
    """Find every fault of a case, and try its solution in an AC power flow."""
    found = vpp_reserve.check_case(case, overrides=overrides or (), solver=solver)
    names = {name: _one(name) if count == 1 else name for name, count in found.devices.items()}
    counts = ", ".join(f"{count} {names[name]}" for name, count in found.devices.items() if count)
    if found.devices["ev_sessions"]:
        typical = ", on a typical past day" * bool(found.history and found.history.sessions)
        counts += f" ({found.sessions_in_window} in the window{typical})"
    rows = [
        ("Case", f"{found.name}: no faults, {len(found.warnings)} warnings"),
        ("Not for a bid", "\n".join(found.unfit_for_bid)),
        ("Buses", str(found.buses)),
        ("Devices", counts),
        ("At the forecast", kw(found.reserve_kw) if found.feasible else "no operation is feasible"),
    ]
    if (ac := found.ac) is None:
        rows.append(("AC power flow", "none, as the case has no network"))
    elif found.ac_correction and found.ac_correction.holds and found.reserve_kw > 0:
        rows.append(("AC power flow", str(found.ac_correction)))
    else:
        rows += [
            ("AC correction", str(found.ac_correction or "") * found.feasible),
            (
                "AC power flow",
                "" if found.feasible else "of the operation that breaks the limits least",
            ),
            ("Voltage error", f"up to {ac.max_voltage_error_pu:.5f} pu, against an AC power flow"),
            (
                "Reserve error",
                f"{ac.reserve_error_kw:+.3f} kW ({ac.reserve_error_share:+.2%}) in AC",
            ),
            ("AC breaks", "\n".join(map(str, ac.violations)) or "no limit"),
        ]
        if margins := ac.margins:
            rows.append(
                ("Cure", f"{margins}\nwhich costs {margins.reserve_lost_share:.2%} of the reserve")
            )
    rows += [("Sessions", str(own)) for own in (found.history.sessions if found.history else ())]
    text = table([*rows, ("Uncertainty", "\n".join(found.notes))])
    if found.history and found.history.errors:
        from vpp_reserve.runs.basis import ERROR_HEADER

        errors = [row for error in found.history.errors for row in error.rows]
        text += f"\n\n{columns([ERROR_HEADER, *errors], text_columns=1)}"
    print_result(found, text, as_json)


def _one(table_name: str) -> str:
    return table_name.replace("ies", "y").removesuffix("s")
