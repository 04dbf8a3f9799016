"""Egret's unit-commitment JSON, which Prescient also writes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

from gridclear.case.findings import some
from gridclear.case.schema import FORMAT
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.cost_curves import linearisation_note
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.demand import Demand
from gridclear.formats.egret.constraints import Parts, Supplies
from gridclear.formats.egret.elements import RESERVE, SPINNING, Builder
from gridclear.formats.egret.items import Item, Refusal, compact
from gridclear.formats.repairs import repair_units, resistance_note
from gridclear.formats.tables.clock import Clock, ClockError

__all__ = ["detect", "read"]

# In the order of reading: buses come before their loads, and branches before what refers to them.
_KINDS = (
    *("bus", "zone", "area", "load", "shunt", "branch", "dc_branch"),
    *("interface", "contingency", "fuel_supply", "generator", "storage", "security_constraint"),
)
_MAY_HAVE_OUTAGES = "branch", "dc_branch", "generator", "storage"
_MAY_PAUSE = (*_MAY_HAVE_OUTAGES, "load", "shunt", "security_constraint")
_OWN_OUTAGES = (
    "These are out in some periods, though Egret's unit commitment reads that only from a branch's planned_outage"
)
_DEFAULT_MISMATCH_COST = 1e6

# Labels, AC data, results of an earlier solve, and offers of services that no requirement calls on.
_HARMLESS = frozenset(
    """id name model_name description in_service area zone owner fuel aux_fuel unit_type fast_start failure_rate
    base_kv matpower_bustype mpc_version mbase vm va vg v_min v_max reference_bus reference_bus_angle
    q_load q_min q_max q_cost qg qf qt bs resistance charging_susceptance rating_short_term angle_diff_min
    angle_diff_max transformer_tap_ratio transformer_phase_shift initial_q_output power_factor ramp_q
    pc1 pc2 qc1_min qc1_max qc2_min qc2_max ramp_10 ramp_30 ramp_agc q_load_mismatch_cost
    agc_capable p_min_agc p_max_agc fuel_cost startup_fuel future_status initial_p_output initial_p_min
    initial_shutdown_capacity initial_charge_rate initial_discharge_rate
    pg pf pt pl lmp commitment commitment_cost production_cost headroom reserve_supplied reserve_price
    reserve_shortfall total_cost p_balance_violation pf_violation p_charge p_discharge state_of_charge
    operational_cost p_load_shed payment_revenue monitored_branches lazy""".split()  # noqa: SIM905
)


def detect(document: dict[str, Any]) -> bool:
    return isinstance(document.get("elements"), dict) and isinstance(document.get("system"), dict)


def read(document: dict[str, Any], limits: ReadLimits | None = None) -> tuple[dict[str, Any], list[str]]:
    """The native document of an Egret ModelData dictionary, and the warnings."""
    elements = _element_tables(document["elements"])
    system = _system(document["system"], sum(map(len, elements.values())), limits or ReadLimits())
    problems: list[Problem] = []
    unknown = {kind for kind, table in elements.items() if table and kind not in _KINDS}

    def attempt(item: Item, step: Callable[..., None], *arguments: Any) -> None:
        try:
            step(*arguments, item)
        except Refusal as refusal:
            problems.append(Problem(item.element, refusal.attribute, str(refusal)))
        else:
            misspelt, others = item.leftovers(_HARMLESS)
            problems.extend(misspelt)
            unknown.update(others)

    case: dict[str, Any] = {"format": FORMAT, "periods": system.periods, "step_minutes": 60.0}
    parts: Parts = {f"{kind}.{name}": {} for kind in ("generator", "storage") for name in elements.get(kind, {})}
    builder = Builder(case, None, set(), _demand(elements, system.periods), Supplies.of(elements), parts)
    attempt(system, _read_system, builder, bool(elements.get("contingency")))
    for kind in _KINDS:
        for name, attributes in elements.get(kind, {}).items():
            item = Item(f"{kind}.{name}", attributes, system.periods)
            attempt(item, _read_element, builder, kind, name)
    for name in elements.get("fuel_supply", {}):
        attempt(Item(f"fuel_supply.{name}", {}, system.periods), builder.shared_supply, name)
    if len(builder.load_mw) > 1 and elements.get("branch") and not case.keys() & {"lines", "hvdc_links"}:
        problems.append(Problem("branch", "", "no branch is in service, so no bus is connected to another"))
    if problems:
        raise InputError(problems)
    case["buses"] = {
        name: {"load_mw": compact(load.tolist())} | case["buses"][name] for name, load in builder.load_mw.items()
    }
    warnings = builder.warnings + linearisation_note(builder.curves) + repair_units(case.get("thermal_units", {}))
    warnings += builder.demand.note(builder.unlimited)
    warnings += [f"{what}: {some(names)}." for what, names in builder.assumed.items()]
    if builder.odd_resistance:
        warnings.append(resistance_note(builder.odd_resistance))
    if unknown:
        warnings.append(f"Passed over {', '.join(sorted(unknown)[:30])}, which this clearing does not use.")
    return case, warnings


def _element_tables(elements: dict[str, Any]) -> dict[str, dict[str, dict[str, Any]]]:
    problems = []
    for kind, table in elements.items():
        if not isinstance(table, dict) or not all(isinstance(element, dict) for element in table.values()):
            problems.append(Problem(kind, "", "must be an object that holds an object for each element"))
        elif kind not in _KINDS and (close := get_close_matches(kind.casefold(), _KINDS, n=1, cutoff=0.75)):
            problems.append(Problem(kind, "", f"unknown kind of element; did you mean {close[0]!r}?"))
    if problems:
        raise InputError(problems)
    return elements


def _system(attributes: dict[str, Any], elements: int, limits: ReadLimits) -> Item:
    keys = attributes.get("time_keys")
    if not isinstance(keys, list) or not keys:
        raise InputError([Problem("system", "time_keys", "must list the periods, as in a unit commitment case")])
    if len(keys) * elements > limits.max_element_periods:
        cause = f"{len(keys):,} periods of {elements:,} elements pass the limit of {limits.max_element_periods:,}"
        raise TooLargeError([Problem("system", "time_keys", cause)])
    return Item("system", attributes, len(keys))


def _demand(elements: dict[str, dict[str, dict[str, Any]]], periods: int) -> Demand:
    def values(kind: str, attribute: str) -> Iterator[list[float]]:
        for attributes in elements.get(kind, {}).values():
            try:
                yield Item(kind, attributes, periods).series(attribute, 0.0)
            except Refusal:  # it is reported when the element is read
                yield [0.0]

    taken = [*values("load", "p_load"), *values("shunt", "gs"), *values("storage", "max_charge_rate")]
    ranges = zip(map(min, values("generator", "p_min")), map(max, values("generator", "p_max")), strict=True)
    return Demand.of(sum(max(map(abs, series)) for series in taken), ranges, periods)


def _read_element(builder: Builder, kind: str, name: str, item: Item) -> None:
    paused = [flag is False for flag in item.flags("in_service")]
    planned = item.flags("planned_outage") if kind in _MAY_HAVE_OUTAGES else [None] * item.periods
    item.out = [first or bool(second) for first, second in zip(paused, planned, strict=True)]
    if all(paused) or (all(item.out) and kind == "branch"):
        item.asked.update(item.attributes)
        builder.lines_out.update([name] if kind == "branch" else [])
    elif any(paused) and kind not in _MAY_PAUSE:
        raise Refusal("in_service", f"varies by period, which is not modelled for a {kind}")
    else:
        getattr(builder, kind)(name, item)
    if (any(paused) and isinstance(item.get("in_service"), dict)) or (any(planned) and "branch" not in kind):
        builder.assumed[_OWN_OUTAGES].append(item.element)


def _read_system(builder: Builder, has_contingencies: bool, system: Item) -> None:
    case = builder.case
    if (step := system.number("time_period_length_minutes", 60.0)) < 1:
        raise Refusal("time_period_length_minutes", "must be 1 or more")
    penalty = system.number("load_mismatch_cost", _DEFAULT_MISMATCH_COST)
    case |= {"name": str(system.get("name", "")), "step_minutes": step, "balance_penalty": penalty}
    case["base_mva"] = system.number("baseMVA", 100.0)
    _read_calendar(builder, system.list_of("time_keys"))
    requirement = system.series("reserve_requirement", 0.0)
    shortfall = system.number("reserve_shortfall_cost", penalty / 10)
    if any(requirement):
        case["reserves"] = {RESERVE: {"requirement_mw": compact(requirement), "shortfall_penalty": shortfall}}
    after_outage = system.number("contingency_flow_violation_cost", penalty / 2)
    if has_contingencies:
        builder.line_penalty = after_outage
        builder.warnings.append(
            "A branch pays once for its worst overload: its violation_penalty, before or after a contingency, or "
            f"else {after_outage:g} $/MWh after a contingency only. Egret prices each contingency apart."
        )
    builder.spinning_penalty = system.number("spinning_reserve_penalty_price", penalty / 5)
    builder.services(SPINNING, system)


def _read_calendar(builder: Builder, keys: list[Any]) -> None:
    """Time keys are only labels to Egret. Where they are dates and times, they date the case."""
    if not all(isinstance(key, str) and ":" in key for key in keys):
        return
    clock = Clock(step_minutes=builder.case["step_minutes"])
    with suppress(ClockError):
        clock.follow(keys)
    if clock.start is None:
        builder.warnings.append("The time keys are not evenly spaced dates and times, so the result has no timestamps.")
    builder.case |= clock.settings()
    builder.warnings += clock.warnings
