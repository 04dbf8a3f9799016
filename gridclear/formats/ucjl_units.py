"""The generators and reserves of a UnitCommitment.jl file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridclear.case.arrays import Case, Floats, ReserveKind
from gridclear.case.findings import quote, some
from gridclear.formats import ucjl_sections as keys
from gridclear.formats.reading import Entry, Reading, convert, each_number, holders, is_number
from gridclear.formats.repairs import repair_units
from gridclear.formats.ucjl_sections import translate

_GENERATORS = "Generators"
_LEGACY_AMOUNT, _LEGACY_PRODUCT = "Spinning (MW)", "r1"
_KINDS = {"spinning": "spinning", "non-spinning": "non_spinning", "flexiramp": "ramp_up"}
_WORDS = {
    "thermal_units.cost_curve": keys.CURVE[0],
    "thermal_units.cost_curve.mw": keys.CURVE[0],
    "thermal_units.cost_curve.cost_per_h": keys.CURVE[1],
    "thermal_units.startup_costs": keys.STARTUP[0],
    "thermal_units.startup_costs.delay_h": keys.STARTUP[0],
    "thermal_units.startup_costs.cost": keys.STARTUP[1],
    "thermal_units.must_off": keys.STATUS,
    "thermal_units.reserve_offers": keys.ELIGIBILITY,
    "thermal_units.reserve_offers.r1.max_mw": keys.LEGACY_ELIGIBILITY,
}


@dataclass(frozen=True)
class Products:
    legacy: bool  # the one reserve of version 0.2, open to every unit that does not opt out
    downward: dict[str, str]  # the twin of each flexiramp product
    offline: bool  # whether any is non-spinning


def read_reserves(reading: Reading, source: Entry, parameters: Entry, step_h: float) -> Products:
    stated = source.get("Reserves")
    if isinstance(stated, dict) and _LEGACY_AMOUNT in stated:
        _read_legacy_reserve(reading, stated, parameters, step_h)
        return Products(legacy=True, downward={}, offline=False)
    entries = reading.section(source, "Reserves")
    if entries and parameters.get(keys.LEGACY_PENALTY) is not None:
        reading.warnings.append(f"{keys.LEGACY_PENALTY} is passed over: from version 0.3, each reserve has its own.")
    reserves = reading.document["reserves"] = translate(reading, "Reserves", entries, keys.RESERVES, step_h)
    for name, reserve in reserves.items():
        word = _type_word(entries[name], "spinning")
        if word not in _KINDS:
            cause = f'must be "Spinning", "Non-spinning" or "Flexiramp", not {quote(entries[name]["Type"])}'
            reading.refuse("Reserves", name, "Type", cause)
        reserve["kind"] = _KINDS.get(word, "spinning")
    downward = {name: f"{name}_down" for name, reserve in reserves.items() if reserve["kind"] == "ramp_up"}
    for name, twin in downward.items():
        if twin in reserves:
            reading.refuse("Reserves", twin, "", f"this id is needed for the downward half of {quote(name)}")
        reserves[twin] = {key: value for key, value in reserves[name].items() if key != "parent"} | {
            "kind": "ramp_down"
        }
        reading.words[f"reserves.{twin}"] = f"Reserves.{name}"
    return Products(False, downward, any(reserve["kind"] == "non_spinning" for reserve in reserves.values()))


def _read_legacy_reserve(reading: Reading, stated: Entry, parameters: Entry, step_h: float) -> None:
    for key, value in stated.items():
        if key != _LEGACY_AMOUNT and value is not None:
            reading.refuse("Reserves", "", key, f"cannot be given together with {quote(_LEGACY_AMOUNT)}")
    amount = stated[_LEGACY_AMOUNT]
    penalty = each_number(parameters.get(keys.LEGACY_PENALTY), lambda value: None if value < 0 else value / step_h)
    reserve = {"kind": "spinning", "requirement_mw": 0 if amount is None else amount, "shortfall_penalty": penalty}
    reading.document["reserves"] = {_LEGACY_PRODUCT: reserve}
    reading.name_fields("reserves", "Reserves", {_LEGACY_AMOUNT: "requirement_mw"})
    reading.words |= {f"reserves.{_LEGACY_PRODUCT}": "Reserves", "reserves.shortfall_penalty": keys.LEGACY_PENALTY}


def _type_word(entry: Entry, default: str) -> str:
    return default if entry.get("Type") is None else str(entry["Type"]).strip().lower()


def read_generators(reading: Reading, source: Entry, products: Products, step_h: float) -> None:
    groups: dict[str, dict[str, Entry]] = {"thermal": {}, "profiled": {}}
    for name, entry in reading.section(source, _GENERATORS).items():
        if (word := _type_word(entry, "thermal")) in groups:
            groups[word][name] = entry
        else:
            reading.refuse(_GENERATORS, name, "Type", f'must be "Thermal" or "Profiled", not {quote(entry["Type"])}')
    reading.words |= _WORDS
    stated = groups["thermal"]
    units = reading.document["thermal_units"] = translate(reading, _GENERATORS, stated, keys.THERMAL, step_h)
    for name, unit in units.items():
        _read_costs(reading, name, stated[name], unit, step_h)
        _read_status(reading, name, stated[name].get(keys.STATUS), unit)
        _read_eligibility(reading, name, stated[name], unit, products)
    convert(units, "max_starts", lambda count: int(count) if count == int(count) else count)
    _read_daily_limits(reading, stated)
    unused = keys.ELIGIBILITY if products.legacy else keys.LEGACY_ELIGIBILITY
    if reading.document["reserves"] and (names := holders(stated, unused, [])):
        reading.warnings.append(f"{unused} is passed over, as it is not for this form of Reserves: {some(names)}.")
    reading.warnings += repair_units(units, step_h)
    reading.document["profiled_units"] = translate(reading, _GENERATORS, groups["profiled"], keys.PROFILED, step_h)


def _read_daily_limits(reading: Reading, stated: dict[str, Entry]) -> None:
    constraints = reading.document["constraints"] = {}
    for name in holders(stated, keys.DAILY_ENERGY):
        key, most = f"{name}_daily_energy", stated[name][keys.DAILY_ENERGY]
        constraints[key] = {"terms": {f"thermal_units.{name}": 1}, "max": most, "over": "day"}
        reading.words |= {f"constraints.{key}": f"{_GENERATORS}.{name}", "constraints.max": keys.DAILY_ENERGY}
        if any(is_number(mwh) and mwh < 0 for mwh in (most if isinstance(most, list) else [most])):
            reading.refuse(_GENERATORS, name, keys.DAILY_ENERGY, "must be at least 0")
    if names := list(dict.fromkeys(holders(stated, keys.DAILY_ENERGY) + holders(stated, keys.DAILY_STARTS))):
        reading.warnings.append(
            "Daily limits on energy and starts hold for each 24 hours from period 0, and in full for a shorter rest. "
            f"UnitCommitment.jl itself does not enforce them: {some(names)}."
        )


def formulation_notes(case: Case) -> list[str]:
    """Warnings for the units whose starts and stops UnitCommitment.jl's default formulation limits otherwise."""
    units, offers = case.thermal, case.thermal_offers
    low, high, shutdown_limit = units.min_mw, units.max_mw, units.shutdown_limit_mw[:, None]
    may_stop = (units.forced != 1).any(axis=1)
    may_start = may_stop | (units.initial_status_h < 0)

    def ramp_binds(ramp: Floats, limit: Floats) -> Any:
        return (low + ramp * case.step_h < np.minimum(limit, high) - 1e-6).any(axis=1)

    needed = (case.reserves.kind == ReserveKind.SPINNING) & (case.reserves.requirement_mw > 0).any(axis=1)
    holds_reserve = np.isin(np.arange(len(units.ids)), offers.unit[needed[offers.product]])
    differences = {
        "caps output at a start or a stop at minimum + ramp, where only the start-up and shut-down limits do here": (
            (may_start & ramp_binds(units.ramp_up_mw_per_h, units.startup_limit_mw))
            | (may_stop & ramp_binds(units.ramp_down_mw_per_h, shutdown_limit))
        ),
        "leaves reserve out of the shut-down limit, where it counts here": (
            may_stop & holds_reserve & (shutdown_limit < high - 1e-6).any(axis=1)
        ),
    }
    return [
        f"UnitCommitment.jl's default formulation {what}, so its cost can differ: {some(names)}."
        for what, differs in differences.items()
        if (names := [units.ids[row] for row in np.flatnonzero(differs)])
    ]


def _read_costs(reading: Reading, name: str, stated: Entry, unit: Entry, step_h: float) -> None:
    outputs, costs = map(stated.get, keys.CURVE)
    if outputs is not None and costs is not None and _paired(reading, name, keys.CURVE, outputs, costs):
        rates = costs if step_h == 1 else [each_number(cost, lambda value: value / step_h) for cost in costs]
        unit["cost_curve"] = [{"mw": mw, "cost_per_h": rate} for mw, rate in zip(outputs, rates, strict=True)]
    else:
        reading.moot.add((f"thermal_units.{name}", "cost_curve"))
    delays, costs = map(stated.get, keys.STARTUP)
    if costs is not None or delays is not None:
        delays, costs = [1] if delays is None else delays, [0.0] if costs is None else costs
        if _paired(reading, name, keys.STARTUP, delays, costs):
            unit["startup_costs"] = [{"delay_h": h, "cost": cost} for h, cost in zip(delays, costs, strict=True)]


def _paired(reading: Reading, name: str, pair: tuple[str, str], first: Any, second: Any) -> bool:
    if isinstance(first, list) and isinstance(second, list):
        if len(first) == len(second):
            return True
        cause = f"has {len(second)} values, but {quote(pair[0])} has {len(first)}"
        reading.refuse(_GENERATORS, name, pair[1], cause)
    for key, value in zip(pair, (first, second), strict=True):
        if not isinstance(value, list):
            reading.refuse(_GENERATORS, name, key, f"must be a list, not {quote(value)}")
    return False


def _read_status(reading: Reading, name: str, status: Any, unit: Entry) -> None:
    """Turn a commitment status into must-run and must-off periods."""
    periods = reading.document.get("periods")
    if status is None or periods is None:
        return
    if isinstance(status, bool):
        unit["must_run" if status else "must_off"] = True
        return
    if not isinstance(status, list) or len(status) != periods or not set(map(type, status)) <= {bool, type(None)}:
        reading.refuse(_GENERATORS, name, keys.STATUS, f"must be a list of {periods} values: true, false or null")
        return
    unit["must_off"] = [value is False for value in status]
    must_run = unit.get("must_run", False)
    if must_run is False:
        unit["must_run"] = [value is True for value in status]
        reading.words[f"thermal_units.{name}.must_run"] = keys.STATUS
    elif isinstance(must_run, list) and len(must_run) == periods:
        unit["must_run"] = [forced or stated for forced, stated in zip(status, must_run, strict=True)]


def _read_eligibility(reading: Reading, name: str, stated: Entry, unit: Entry, products: Products) -> None:
    if products.legacy:
        flags = stated.get(keys.LEGACY_ELIGIBILITY)
        if flags is None or flags is True:
            unit["reserve_offers"] = {_LEGACY_PRODUCT: {}}
        elif isinstance(flags, list) and set(map(type, flags)) <= {bool}:
            unit["reserve_offers"] = {_LEGACY_PRODUCT: {"max_mw": [None if flag else 0 for flag in flags]}}
        elif flags is not False:
            cause = f"must be true or false, or a list of them, not {quote(flags)}"
            reading.refuse(_GENERATORS, name, keys.LEGACY_ELIGIBILITY, cause)
        return
    names = stated.get(keys.ELIGIBILITY)
    if isinstance(names, list) and set(map(type, names)) <= {str}:
        twins = [products.downward[product] for product in names if product in products.downward]
        unit["reserve_offers"] = {product: {} for product in names + twins}
        if products.offline:
            unit.setdefault("offline_reserve_mw", 0)
    elif names is not None:
        reading.refuse(_GENERATORS, name, keys.ELIGIBILITY, f"must be a list of reserve ids, not {quote(names)}")
