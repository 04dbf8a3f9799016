"""The attributes of PyPSA 1.4's components: those that are read, and those that cannot change a dispatch."""

import re

_ASSET = "active carrier type build_year lifetime capital_cost overnight_cost discount_rate fom_cost"
_COSTS = "marginal_cost marginal_cost_quadratic"
_COMMITMENT = (
    "committable maintainable maintenance_duration maintenance_pu maintenance_events start_up_cost shut_down_cost "
    "stand_by_cost min_up_time min_down_time up_time_before down_time_before ramp_limit_up ramp_limit_down "
    "ramp_limit_start_up ramp_limit_shut_down p_init"
)
_BRANCH = "bus0 bus1 x r g b s_max_pu num_parallel v_ang_min v_ang_max length terrain_factor v_nom sub_network"
_POWER = "p_min_pu p_max_pu p_set q_set"


def _size(nominal: str) -> str:
    return " ".join(nominal + end for end in ("", "_mod", "_extendable", "_min", "_max", "_set"))


KNOWN = {
    table: set(names.split())
    for table, names in {
        "snapshots": "name snapshot period timestep objective stores generators weightings",
        "buses": "v_nom type x y carrier unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max control generator "
        "sub_network zone country",
        "loads": "bus carrier type p_set q_set sign active",
        "generators": f"{_ASSET} {_size('p_nom')} {_POWER} {_COSTS} {_COMMITMENT} bus control sign efficiency weight "
        "e_sum_min e_sum_max",
        "storage_units": f"{_ASSET} {_size('p_nom')} {_POWER} {_COSTS} bus control sign p_dispatch_set p_store_set "
        "spill_cost marginal_cost_storage state_of_charge_initial state_of_charge_initial_per_period "
        "state_of_charge_set cyclic_state_of_charge cyclic_state_of_charge_per_period max_hours efficiency_store "
        "efficiency_dispatch standing_loss inflow",
        "stores": f"{_ASSET} {_size('e_nom')} {_COSTS} bus sign e_min_pu e_max_pu e_initial e_initial_per_period "
        "e_cyclic e_cyclic_per_period p_set q_set e_set marginal_cost_storage standing_loss",
        "lines": f"{_ASSET} {_size('s_nom')} {_BRANCH}",
        "transformers": f"{_ASSET} {_size('s_nom')} {_BRANCH} model tap_ratio tap_side tap_position phase_shift "
        "phase_shift_min phase_shift_max",
        "links": f"{_ASSET} {_size('p_nom')} {_POWER} {_COSTS} {_COMMITMENT} bus0 bus1 efficiency length "
        "terrain_factor delay cyclic_delay",
        "global_constraints": "type investment_period bus carrier_attribute sense constant",
    }.items()
}
OTHER_TABLES = (
    *("network", "carriers", "line_types", "transformer_types", "investment_periods", "scenarios", "processes"),
    *("shunt_impedances", "shapes", "sub_networks"),
)
RESULT = re.compile(
    r"[pq]\d*|e|mu(_\w+)?|\w+_opt|[xrgb]_pu(_eff)?|status|start_up|shut_down|maintenance(_start)?|p_dispatch|p_store"
    r"|state_of_charge|spill|loss|v_mag_pu|v_ang|marginal_price|n_mod|capital_cost-pw"
)
OTHER_PORT = re.compile(r"(bus|efficiency|delay|cyclic_delay)\d+")
