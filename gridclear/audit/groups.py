"""The tables of hubs, zones and fuels, and the summary's totals of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridclear.audit.claims import Claims
from gridclear.audit.findings import Findings
from gridclear.audit.hubs import at_nodes
from gridclear.audit.rows import sum_rows
from gridclear.audit.table import Table
from gridclear.case.arrays import Case, Floats, Ints

SUMMARISED = 20
_NO_FUEL = "other"


def check(case: Case, claims: Claims, result: dict[str, Any], findings: Findings) -> None:
    """A result that was saved before its case had labels has no table of them."""
    hubs = {"lmp": at_nodes(case, claims.lmp)[len(case.buses.ids) :]}
    _check_table(case, "hubs", result.get("hubs", None if case.hubs.ids else {}), case.hubs.ids, hubs, findings)
    for name, check_labelled in (("zones", _check_zones), ("fuels", _check_fuels)):
        if name in result:
            check_labelled(case, claims, result, findings)


def _numbered(labels: Sequence[str | None]) -> tuple[list[str], Ints]:
    """The distinct labels, and the number of each of `labels` among them, or -1."""
    number = {name: row for row, name in enumerate(dict.fromkeys(filter(None, labels)))}
    return list(number), np.array([number.get(label or "", -1) for label in labels], np.int64)


def _check_zones(case: Case, claims: Claims, result: dict[str, Any], findings: Findings) -> None:
    names, zone = _numbered(case.labels.zone)
    load, output = sum_rows(zone, case.buses.load_mw, len(names)), np.zeros((len(names), case.periods))
    for trade in (trade for table in case.labels.fuel for trade in claims.kinds[table].trades()):
        output += sum_rows(np.where(trade.bus >= 0, zone[trade.bus], -1), trade.mw, len(names))
    weight = np.maximum(case.buses.load_mw, 0)
    sums = [
        sum_rows(zone, part, len(names)) for part in (weight * claims.lmp, weight, claims.lmp, np.ones(weight.shape))
    ]
    series = {"load_mw": load, "output_mw": output, "lmp": _mean(*sums)}
    _check_table(case, "zones", result["zones"], names, series, findings)
    price, weight = series["lmp"], np.maximum(load, 0)
    totals = {
        "load_mwh": load.sum(axis=1) * case.step_h,
        "output_mwh": output.sum(axis=1) * case.step_h,
        "lmp_mean": _mean(*(part.sum(axis=1) for part in (weight * price, weight, price, np.ones(load.shape)))),
    }
    _check_summary(case, "zones", result["summary"].get("zones", {}), names, totals, findings)


def _mean(weighted: Floats, weight: Floats, plain: Floats, count: Floats) -> Floats:
    return np.where(weight > 0, weighted / weight, plain / count)


def _check_fuels(case: Case, claims: Claims, result: dict[str, Any], findings: Findings) -> None:
    labels = [label for table in case.labels.fuel.values() for label in table]
    names, fuel = _numbered([label or _NO_FUEL for label in labels] if any(labels) else labels)
    output = sum_rows(fuel, np.vstack([claims.kinds[table].amounts() for table in case.labels.fuel]), len(names))
    _check_table(case, "fuels", result["fuels"], names, {"output_mw": output}, findings)
    stated = result["summary"].get("output_mwh_by_fuel", {})
    stated = {name: {"": mwh} for name, mwh in stated.items()} if isinstance(stated, dict) else None
    _check_summary(case, "output_mwh_by_fuel", stated, names, {"": output.sum(axis=1) * case.step_h}, findings)


def _near(stated: Floats, expected: Floats) -> Any:
    return np.abs(stated - expected) <= 1e-3 + 1e-8 * np.abs(expected)


def _check_table(
    case: Case, name: str, content: Any, ids: Sequence[str], series: dict[str, Floats], findings: Findings
) -> None:
    table = Table(name, content, ids, case.periods, findings)
    for field, expected in series.items():
        stated = table.series(field)
        if isinstance(content, dict) and not table.faults:
            table.about.forbid(field, "does not follow from its members", ~_near(stated, expected))


def _check_summary(
    case: Case, key: str, content: Any, names: list[str], totals: dict[str, Floats], findings: Findings
) -> None:
    """It lists those with the most of the first total."""
    listed = np.array([isinstance(content, dict) and name in content for name in names], bool)
    ids, size = [names[row] for row in np.flatnonzero(listed)], next(iter(totals.values()))
    table = Table(f"summary.{key}", content, ids, case.periods, findings)
    passed_over = size[~listed].max(initial=-np.inf) > np.abs(size[listed]).min(initial=np.inf) + 1e-3
    if len(ids) != min(len(names), SUMMARISED) or passed_over:
        findings.add("summary", key, f"must list the {min(len(names), SUMMARISED)} largest")
    for field, values in totals.items():
        for row in np.flatnonzero(~_near(table.numbers(field), values[listed])):
            table.fault(ids[row], field, f"must be {values[listed][row]:.2f}")
