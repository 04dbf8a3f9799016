"""Reads a result, which may be any JSON value, into arrays in the case's order."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridclear.audit import constraints, kinds, windows
from gridclear.audit.findings import LISTED_PER_RULE, Findings
from gridclear.audit.kind import Kind
from gridclear.audit.table import Table, is_number
from gridclear.case.arrays import BlockKind, Bools, Case, Floats

ACCOUNT_FIELDS = ("energy_revenue", "reserve_revenue", "cost", "profit", "make_whole", "lost_opportunity_cost")


@dataclass(frozen=True)
class Claims:
    """What a result says. Series are [element, T]."""

    kinds: dict[str, Kind]  # by table
    load_mw: Floats
    lmp: Floats
    uncapped_lmp: Floats
    energy: Floats
    congestion: Floats
    loss: Floats
    loss_factor: Floats
    reference_bus: int | None
    shed_mw: Floats
    spill_mw: Floats
    flow_mw: Floats
    loss_mw: Floats
    base_flow_mw: Floats
    overload_mw: Floats
    interface_flow_mw: Floats
    interface_overload_mw: Floats
    reserve_price: Floats
    shortfall_mw: Floats
    constraints: constraints.Stated
    binding: list[dict[str, Any]]
    seams: Bools  # [T]: the last period of each rolling window
    released: bool  # saved by release 0.1.0, which lists no link among those
    extended: bool  # the prices come from a pricing run, whose dispatch the result does not hold
    accounts: dict[str, dict[str, Floats]]  # by settlement table and field
    totals: dict[str, Any]

    def amounts(self, tables: Iterable[str]) -> dict[str, Floats]:
        """[element, T] by table: what general constraints count."""
        flows = {"lines": self.flow_mw, "interfaces": self.interface_flow_mw}
        return {name: flows[name] if name in flows else self.kinds[name].amounts() for name in set(tables)}


def read_claims(case: Case, result: Any, findings: Findings) -> Claims | None:
    """None if the result is too malformed to be judged, or the audit has no rule for a part of the case."""
    for name in kinds.without_rule(case):
        findings.add("", name, "the audit has no rule for this kind of resource, so it cannot pass any result")
    if not isinstance(result, dict):
        findings.add("", "", "a result is a JSON object")
        return None
    _check_header(case, result, findings)
    _check_binding_constraints(case, result.get("binding_constraints"), findings)
    buses, reserves, lines, interfaces = (
        Table(name, result.get(name), getattr(case, name).ids, case.periods, findings)
        for name in ("buses", "reserves", "lines", "interfaces")
    )
    resources = {}
    for name, rule in kinds.rules().items():
        ids = rule.elements(case, name)
        resources[name] = rule(case, Table(name, result.get(name, None if ids else {}), ids, case.periods, findings))
    accounts, totals = _read_settlement(case, result.get("settlement"), resources, findings)
    lmp, options = buses.series("lmp"), result.get("options")
    reference = options.get("reference_bus") if isinstance(options, dict) else None
    claims = Claims(
        kinds=resources,
        load_mw=buses.series("load_mw"),
        lmp=lmp,
        uncapped_lmp=np.where(buses.having("uncapped_lmp")[:, None], buses.series("uncapped_lmp", optional=True), lmp),
        energy=buses.series("energy"),
        congestion=buses.series("congestion"),
        loss=buses.series("loss", optional=True),
        loss_factor=buses.series("loss_factor", optional=True),
        reference_bus=case.buses.ids.index(reference) if reference in case.buses.ids else None,
        shed_mw=buses.series("shed_mw", optional=True),
        spill_mw=buses.series("spill_mw", optional=True),
        flow_mw=lines.series("flow_mw"),
        loss_mw=lines.series("loss_mw", optional=True),
        base_flow_mw=lines.series("base_flow_mw", optional=True),
        overload_mw=lines.series("overload_mw", optional=True),
        interface_flow_mw=interfaces.series("flow_mw"),
        interface_overload_mw=interfaces.series("overload_mw", optional=True),
        reserve_price=reserves.series("price"),
        shortfall_mw=reserves.series("shortfall_mw", optional=True),
        constraints=constraints.read(case, result.get("constraints", {}), findings),
        binding=result.get("binding_constraints", []),
        seams=windows.read_seams(case, result, findings),
        released="price_rules" not in result,
        extended=isinstance(options, dict) and options.get("pricing") == "elmp",
        accounts=accounts,
        totals=totals,
    )
    return None if findings.problems else claims


def _check_header(case: Case, result: dict[str, Any], findings: Findings) -> None:
    def text_list(value: Any) -> bool:
        return isinstance(value, list) and all(isinstance(item, str) for item in value)

    def nullable(key: str) -> bool:
        return key in result and (result[key] is None or is_number(result[key]))

    step, stamps, options = result.get("step_minutes"), result.get("timestamps", 0), result.get("options")
    stamped = stamps is None if case.start_time is None else text_list(stamps) and len(stamps) == case.periods
    expectations = {
        "format": (result.get("format") == "gridclear-result/1", "'gridclear-result/1'"),
        "name": (isinstance(result.get("name"), str), "text"),
        "status": (result.get("status") in ("optimal", "feasible"), "'optimal' or 'feasible'"),
        "total_cost": (is_number(result.get("total_cost")), "a finite number"),
        "lower_bound": (nullable("lower_bound"), "a finite number or null"),
        "gap": (nullable("gap"), "a finite number or null"),
        "periods": (result.get("periods") == case.periods, f"the case's {case.periods}"),
        "step_minutes": (
            is_number(step) and abs(result["step_minutes"] - case.step_h * 60) < 1e-6,
            f"the case's {case.step_h * 60:g}",
        ),
        "timestamps": (stamped, "one for each period, or null if the case has no start time"),
        "price_rules": (type(rules := result.get("price_rules", 1)) is int and rules in (1, 2), "1 or 2, or left out"),
        "warnings": (text_list(result.get("warnings")), "a list of sentences"),
        "options": (isinstance(options, dict) and is_number(options.get("gap")), "an object with the requested gap"),
        **{key: (isinstance(result.get(key), dict), "an object") for key in ("summary", "reduction", "timings")},
    }
    for key, (met, wanted) in expectations.items():
        if not met:
            findings.add("", key, f"must be {wanted}")


def _check_binding_constraints(case: Case, entries: Any, findings: Findings) -> None:
    if not isinstance(entries, list):
        findings.add("", "binding_constraints", "is missing, or is not a list")
        return
    lines, interfaces, contingencies = map(set, (case.lines.ids, case.interfaces.ids, case.contingencies.ids))
    links = {name for name, kind in zip(case.blocks.ids, case.blocks.kind, strict=True) if kind == BlockKind.HVDC}
    places = {"line": lines, "interface": interfaces, "hvdc_link": links}

    def known(value: Any, ids: set[str]) -> bool:
        return isinstance(value, str) and value in ids

    def sound(entry: Any) -> bool:
        return (
            isinstance(entry, dict)
            and [known(entry[key], ids) for key, ids in places.items() if entry.get(key) is not None] == [True]
            and (entry.get("contingency", 0) is None or known(entry.get("contingency"), contingencies))
            and type(entry.get("period")) is int
            and entry["period"] in range(case.periods)
            and entry.get("direction") in (-1, 1)
            and all(is_number(entry.get(key)) for key in ("flow_mw", "limit_mw", "shadow_price"))
            and entry["shadow_price"] >= 0
        )

    for index in [index for index, entry in enumerate(entries) if not sound(entry)][:LISTED_PER_RULE]:
        findings.add(f"binding_constraints.{index}", "", "is not a flow limit of the case with a period and a price")


def _read_settlement(
    case: Case, settlement: Any, resources: dict[str, Kind], findings: Findings
) -> tuple[dict[str, dict[str, Floats]], dict[str, Any]]:
    if not isinstance(settlement, dict) or not isinstance(settlement.get("totals"), dict):
        findings.add("", "settlement", "must be an object with totals")
        return {}, {}
    holders = {name: kind.ids for name, kind in resources.items() if kind.has_accounts}
    accounts = {}
    for name, ids in (holders | {"loads": case.buses.ids}).items():
        table = Table(f"settlement.{name}", settlement.get(name, None if ids else {}), ids, case.periods, findings)
        fields = ("energy_mwh", "payment") if name == "loads" else ACCOUNT_FIELDS
        accounts[name] = {field: table.numbers(field) for field in fields}
    return accounts, settlement["totals"]
