"""The keys of UnitCommitment.jl JSON, versions 0.2 to 0.5, and what becomes of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gridclear.case.findings import some
from gridclear.formats.reading import Entry, Reading, convert, holders, renamed


@dataclass(frozen=True)
class Section:
    table: str  # the native one
    keys: Mapping[str, str]  # copied under a native name
    required: tuple[str, ...] = ()
    other: tuple[str, ...] = ()  # read by the section's own code, or of no consequence
    per_step: tuple[str, ...] = ()  # native fields that the file states for a step, not for an hour
    penalties: tuple[str, ...] = ()  # also per step, and negative for a hard limit
    defaults: Mapping[str, Any] = field(default_factory=dict)  # by native field, in the file's units
    ac_only: Mapping[str, Any] = field(default_factory=dict)  # with the value that needs no warning
    refused: Mapping[str, str] = field(default_factory=dict)  # with what they ask for


def translate(reading: Reading, name: str, entries: dict[str, Entry], section: Section, step_h: float) -> Entry:
    """The native form of the entries under `name`, but for their `other` keys."""
    reading.name_fields(section.table, name, section.keys)
    known = (*section.keys, *section.other, *section.ac_only, *section.refused)
    used = reading.check_keys(name, entries, known, section.required)
    for key in sorted(used & section.refused.keys()):
        for element in holders(entries, key, [], 0):
            reading.refuse(name, element, key, f"{section.refused[key]} is not modelled")
    if passed := [key for key, idle in section.ac_only.items() if key in used and holders(entries, key, idle)]:
        reading.warnings.append(f"{name}: passed over, as only an AC model uses them: {some(passed, 10)}.")
    native = renamed(entries, section.keys)
    if section.defaults:
        native = {
            key: entry | {f: v for f, v in section.defaults.items() if f not in entry} for key, entry in native.items()
        }
    for penalty in section.penalties:
        convert(native, penalty, lambda value: None if value < 0 else value / step_h)
    for rate in section.per_step if step_h != 1 else ():
        convert(native, rate, lambda value: value / step_h)
    return native


_INVESTMENT = {"Investment cost ($)": "investment"}
_REACTIVE = {"Minimum reactive power (MVAr)": 0, "Maximum reactive power (MVAr)": 0}

HORIZONS = {"Time horizon (h)": 60, "Time (h)": 60, "Time horizon (min)": 1}
STEP = "Time step (min)"
LEGACY_PENALTY = "Reserve shortfall penalty ($/MW)"
PARAMETERS = Section(
    "",
    {"Power balance penalty ($/MW)": "balance_penalty", "Base MVA": "base_mva"},
    other=(*HORIZONS, STEP, LEGACY_PENALTY, "Version", "Scenario name", "Scenario weight", "Investment cost weight"),
    penalties=("balance_penalty",),
    defaults={"balance_penalty": 1000.0},
)

BUSES = Section(
    "buses",
    {"Load (MW)": "load_mw"},
    required=("Load (MW)",),
    ac_only={"Load (MVAr)": 0, "Minimum voltage (p.u.)": None, "Maximum voltage (p.u.)": None, "Bus type": "PQ"},
)

CURVE = ("Production cost curve (MW)", "Production cost curve ($)")
STARTUP = ("Startup delays (h)", "Startup costs ($)")
STATUS, ELIGIBILITY, LEGACY_ELIGIBILITY = "Commitment status", "Reserve eligibility", "Provides spinning reserves?"
DAILY_ENERGY, DAILY_STARTS = "Maximum daily energy (MWh)", "Maximum daily starts"
THERMAL = Section(
    "thermal_units",
    {
        "Bus": "bus",
        "Shutdown cost ($)": "shutdown_cost",
        "Minimum uptime (h)": "min_up_h",
        "Minimum downtime (h)": "min_down_h",
        "Ramp up limit (MW)": "ramp_up_mw_per_h",
        "Ramp down limit (MW)": "ramp_down_mw_per_h",
        "Startup limit (MW)": "startup_limit_mw",
        "Shutdown limit (MW)": "shutdown_limit_mw",
        "Initial status (h)": "initial_status_h",
        "Initial power (MW)": "initial_output_mw",
        "Must run?": "must_run",
        "Non-spinning reserve capacity (MW)": "offline_reserve_mw",
        DAILY_STARTS: "max_starts",
    },
    required=(*CURVE, "Initial status (h)"),
    other=(
        *CURVE,
        *STARTUP,
        STATUS,
        ELIGIBILITY,
        LEGACY_ELIGIBILITY,
        DAILY_ENERGY,
        "Type",
        "Provides non-spinning reserves?",
    ),
    per_step=("ramp_up_mw_per_h", "ramp_down_mw_per_h"),
    defaults={"min_up_h": 1, "min_down_h": 1, "initial_status_h": None},
    ac_only=_REACTIVE,
    refused=_INVESTMENT,
)

PROFILED = Section(
    "profiled_units",
    {"Bus": "bus", "Cost ($/MW)": "price", "Minimum power (MW)": "min_mw", "Maximum power (MW)": "max_mw"},
    required=("Cost ($/MW)",),
    other=("Type",),
    per_step=("price",),
    ac_only=_REACTIVE,
    refused=_INVESTMENT,
)

STORAGE = Section(
    "storage_units",
    {
        "Bus": "bus",
        "Minimum level (MWh)": "min_level_mwh",
        "Maximum level (MWh)": "max_level_mwh",
        "Allow simultaneous charging and discharging": "simultaneous",
        "Charge cost ($/MW)": "charge_cost",
        "Discharge cost ($/MW)": "discharge_cost",
        "Charge efficiency": "charge_efficiency",
        "Discharge efficiency": "discharge_efficiency",
        "Loss factor": "loss_per_h",
        "Minimum charge rate (MW)": "min_charge_mw",
        "Maximum charge rate (MW)": "max_charge_mw",
        "Minimum discharge rate (MW)": "min_discharge_mw",
        "Maximum discharge rate (MW)": "max_discharge_mw",
        "Initial level (MWh)": "initial_level_mwh",
        "Last period minimum level (MWh)": "final_min_level_mwh",
        "Last period maximum level (MWh)": "final_max_level_mwh",
    },
    required=("Charge cost ($/MW)", "Discharge cost ($/MW)"),
    per_step=("charge_cost", "discharge_cost"),
    ac_only=_REACTIVE | {"Apparent power limit (MVA)": None},
    refused=_INVESTMENT,
)

BIDS = Section(
    "demand_bids",
    {"Bus": "bus", "Revenue ($/MW)": "price", "Demand (MW)": "mw"},
    required=("Revenue ($/MW)", "Demand (MW)"),
    per_step=("price",),
)

OFFER_PRICE, BID_PRICE = "Offer price ($/MW)", "Bid price ($/MW)"
VIRTUALS = Section(
    "virtual_bids",
    {"Type": "kind", "Bus": "bus", "Source bus": "source_bus", "Sink bus": "sink_bus", "Maximum quantity (MW)": "mw"},
    other=(OFFER_PRICE, BID_PRICE),
)

RESERVES = Section(
    "reserves",
    {"Amount (MW)": "requirement_mw", "Shortfall penalty ($/MW)": "shortfall_penalty", "Parent": "parent"},
    other=("Type",),
    penalties=("shortfall_penalty",),
)

_ENDS = {"Source bus": "from_bus", "Target bus": "to_bus"}
_FLOW_PENALTY = {"Flow limit penalty ($/MW)": "overload_penalty"}
LINES = Section(
    "lines",
    _ENDS
    | _FLOW_PENALTY
    | {"Susceptance (S)": "susceptance_pu"}
    | {"Normal flow limit (MW)": "normal_limit_mw", "Emergency flow limit (MW)": "emergency_limit_mw"},
    required=("Susceptance (S)",),
    other=("Reactance (ohms)", "Max number of parallel circuits"),
    penalties=("overload_penalty",),
    refused=_INVESTMENT,
)

RESISTANCE = "Resistance (p.u.)"
ANGLE_MIN = ("Angle difference min (rad)", "Minimum angle difference (rad)")  # as documented, and as implemented
ANGLE_MAX = ("Angle difference max (rad)", "Maximum angle difference (rad)")
BRANCHES = Section(
    "lines",
    _ENDS
    | _FLOW_PENALTY
    | {"Reactance (p.u.)": "reactance_pu", "Phase shift (rad)": "phase_shift_deg"}
    | {"Normal flow limit (MVA)": "normal_limit_mw", "Emergency flow limit (MVA)": "emergency_limit_mw"},
    required=("Reactance (p.u.)",),
    other=(RESISTANCE, *ANGLE_MIN, *ANGLE_MAX, "Max number of parallel circuits", "Maximum parallel circuits"),
    penalties=("overload_penalty",),
    ac_only={"Shunt conductance (p.u.)": 0, "Shunt susceptance (p.u.)": 0, "Tap ratio (p.u.)": 1},
    refused=_INVESTMENT,
)

SHUNTS = Section(
    "shunts",
    {"Bus": "bus", "Conductance (p.u.)": "conductance", "Status": "status"},
    required=("Bus",),
    ac_only={"Susceptance (p.u.)": 0},
)

INTERFACES = Section(
    "interfaces",
    {"Branches": "lines", "Net flow upper limit (MW)": "max_mw", "Net flow lower limit (MW)": "min_mw"} | _FLOW_PENALTY,
    penalties=("overload_penalty",),
    defaults={"lines": {}, "overload_penalty": 5000.0},
)

LOST_LINES = ("Affected lines", "Affected branches")
CONTINGENCIES = Section(
    "contingencies",
    dict.fromkeys(LOST_LINES, "lines"),
    refused=dict.fromkeys(("Affected generators", "Affected units"), "the loss of a generator"),
)
