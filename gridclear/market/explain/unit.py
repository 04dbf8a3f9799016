"""Why a unit or a bid cleared as it did."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any

from gridclear.case.arrays import Case
from gridclear.errors import GridclearError, InputError, Problem
from gridclear.market.explain.constraints import Charges, OwnCharges
from gridclear.market.explain.flexible import block_periods, storage_periods
from gridclear.market.explain.reading import (
    NEAR_MW,
    WORDED,
    Document,
    check_period,
    dollars,
    per_mwh,
    reading_result,
    some,
)
from gridclear.market.explain.thermal import ThermalStory
from gridclear.resources.flexible.tables import BLOCK_TABLES, table_elements
from gridclear.result_tables import RESOURCE_TABLES

Entry = dict[str, Any]


def explain_unit(case: Case, result: Document, unit: str, period: int | None = None) -> dict[str, Any]:
    """`unit` is the id of a unit or a bid, or ``table.id`` where two tables share an id."""
    table, name, row = _find(case, unit)
    if period is not None:
        check_period(case, period)
    with reading_result():
        opening, entries = _story(case, result, table, name, row)
        account = dict(result["settlement"][table][name])
        overall = " ".join([opening, *_money(table, account)])
    return {
        "unit": name,
        "table": table,
        "message": overall if period is None else f"{name} in period {period}: {entries[period]['message']}",
        "account": account,
        "periods": entries if period is None else [entries[period]],
    }


def _find(case: Case, unit: str) -> tuple[str, str, int]:
    tables: dict[str, Sequence[str]] = {"thermal_units": case.thermal.ids, "storage_units": case.storage.ids}
    tables |= {table: table_elements(case.blocks, table)[0] for table in BLOCK_TABLES if table != "hvdc_links"}
    tables |= {table: getattr(case, table).ids for table in RESOURCE_TABLES if hasattr(case, table)}
    holders = [table for table, ids in tables.items() if unit in ids]
    if len(holders) == 1:
        return holders[0], unit, tables[holders[0]].index(unit)
    table, _, name = unit.partition(".")
    if name in tables.get(table, ()):
        return table, name, tables[table].index(name)
    choices = " or ".join(repr(f"{table}.{unit}") for table in holders)
    cause = f"{unit!r} is ambiguous: ask for {choices}" if holders else f"the case has no unit or bid {unit!r}"
    raise InputError([Problem("", "unit", cause)])


def _story(case: Case, result: Document, table: str, name: str, row: int) -> tuple[str, list[Entry]]:
    """A sentence about the whole horizon, and an entry for each period."""
    charges = OwnCharges(Charges(case, result), table, row)
    if table == "thermal_units":
        story = ThermalStory(case, result, row, charges)
        entries = [story.period(t) for t in range(case.periods)]
        active = int(story.on.sum())
    elif table == "storage_units" or table in BLOCK_TABLES:
        tell = storage_periods if table == "storage_units" else partial(block_periods, table)
        entries = tell(case, result, row, charges)
        active = sum(abs(entry["output_mw"]) > NEAR_MW for entry in entries)
    else:
        return _own_story(case, result, table, name, charges)
    verb, idle = ("cleared", "clear") if table.endswith("bids") else ("ran", "run")
    if active:
        return " ".join([f"{name} {verb} in {active} of {len(entries)} periods.", *_limited(entries)]), entries
    best = max(entries, key=lambda entry: entry["lmp"] * entry.get("side", 1))
    return f"{name} did not {idle}. Its best price came in period {best['period']}: {best['message']}", entries


def _limited(entries: list[Entry]) -> list[str]:
    """The outages and constraints that held it, over the horizon."""
    held = [entry for entry in entries if "constraint" in entry["reasons"] and "constraints" in entry]
    counts = Counter((first["constraint"], first["charge"] > 0) for first in (e["constraints"][0] for e in held))
    sentences = [
        f"Constraint {name} {'holds it back' if back else 'pushes it up'} in {count} of them."
        for (name, back), count in counts.most_common(WORDED)
    ]
    for code, words in (("outage", "It is out of service"), ("derate", "A derate holds it")):
        if count := sum(code in entry["reasons"] for entry in entries):
            sentences.append(f"{words} in {count} of them.")
    return sentences


def _own_story(case: Case, result: Document, table: str, name: str, charges: OwnCharges) -> tuple[str, list[Entry]]:
    """Any other kind tells its own, by `explain(case, result, name)` in its package's module `explain`.

    Each entry has at least `period`, `output_mw`, `lmp`, `reasons` and `message`.
    """
    path = f"gridclear.resources.{table}.explain"
    try:
        module = import_module(path)
    except ModuleNotFoundError as error:
        if not f"{path}.".startswith(f"{error.name}."):
            raise
        raise GridclearError(f"there is no explanation of {table}: the module {path} is missing") from None
    opening, entries = module.explain(case, result, name)
    for t, entry in enumerate(entries):
        if listed := charges.listed(t):
            charged = [f"{item['constraint']} charges it {per_mwh(item['charge'])}" for item in listed]
            message = f"{entry['message']} Constraint {some(charged)}."
            entry |= {"constraints": listed, "reasons": [*entry["reasons"], "constraint"], "message": message}
    return opening, entries


def _money(table: str, account: dict[str, float]) -> list[str]:
    sentences = []
    revenue, cost = account["energy_revenue"] + account["reserve_revenue"], account["cost"]
    if not table.endswith("units") and (revenue < 0 or cost < 0):
        sentences.append(f"It pays {dollars(-revenue)} for what it valued at {dollars(-cost)}.")
    elif revenue or cost:
        sentences.append(f"It earns {dollars(revenue)} against costs of {dollars(cost)}.")
    if account["make_whole"]:
        sentences.append(f"A make-whole payment of {dollars(account['make_whole'])} covers its loss.")
    lost = account["lost_opportunity_cost"]
    more = f"at most {dollars(lost)}" if account.get("lost_opportunity_cost_is_bound") else dollars(lost)
    sentences.append(
        f"Another schedule would earn it {more} more at these prices."
        if lost
        else "No other schedule would earn it more at these prices."
    )
    return sentences
