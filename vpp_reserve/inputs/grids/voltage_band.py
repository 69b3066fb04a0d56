"""Takes a case's one voltage band from the limits of the buses in its grid file."""

from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.inputs.grids.net import Net, records


def with_bus_limits(settings: NetworkSettings, net: Net, feeder: Feeder) -> NetworkSettings:
    """Narrow each end of the band that the case does not state to the strictest bus's."""
    low, high, stated = settings.v_min_pu, settings.v_max_pu, settings.model_fields_set
    buses = records(net, "bus")
    for bus in (buses[branch.child] for branch in feeder.branches):
        own = bus.get("min_vm_pu", low), bus.get("max_vm_pu", high)
        # Equal limits are a generator's set point.
        if not all(isinstance(limit, int | float) for limit in own) or own[0] >= own[1]:
            continue
        own_low = low if "v_min_pu" in stated else max(low, own[0])
        own_high = high if "v_max_pu" in stated else min(high, own[1])
        if round(own_high - own_low, 12) > 2 * settings.v_margin_pu:
            low, high = own_low, own_high
    return settings.model_copy(update={"v_min_pu": float(low), "v_max_pu": float(high)})
