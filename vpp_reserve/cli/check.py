"""`vpp-reserve check`."""

import vpp_reserve
from vpp_reserve.cli import arguments
from vpp_reserve.cli.printing import print_facts


def check(
    case: arguments.CasesArgument,
    solver: arguments.SolverOption = "auto",
    as_json: arguments.JsonOption = False,
    overrides: arguments.SetOption = None,
) -> None:
    """Find every fault of a case, and try it in an AC power flow."""
    found = vpp_reserve.check_case(case, overrides=overrides or (), solver=solver)
    print_facts(found, as_json)
