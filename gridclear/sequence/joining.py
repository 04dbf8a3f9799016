"""Joins what the windows keep into one result, which is settled and audited as a whole."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridclear import audit, clearing
from gridclear.case.arrays import Case
from gridclear.case.changes import changed
from gridclear.clock import Clock
from gridclear.errors import AuditError
from gridclear.hooks import Hooks
from gridclear.market.report import build_result
from gridclear.market.violations import violation_warnings
from gridclear.options import Options
from gridclear.resources.registry import KINDS
from gridclear.resources.stack import Resources
from gridclear.result import Result
from gridclear.sequence.plan import Window, window_entry
from gridclear.sequence.reading import constraint_prices, read_prices, read_schedule, read_violations
from gridclear.sequence.series import Series

_TABLES = *(kind.table for kind in KINDS), "buses", "lines", "interfaces", "reserves"
_FOUND_ANEW = "Time ran out in settlement", "A price breaks a rule", "Constraint "
_FOLLOWING = "load_mw", "energy", "loss", "loss_mw", "out"


def own_warnings(case: Case, result: Mapping[str, Any]) -> list[str]:
    """Those about how a result was found, which a new report of its schedule would not repeat."""
    repeated = set(case.warnings)
    if result["summary"]["violations"]["count"]:
        repeated.update(violation_warnings(case, read_violations(case, Series(result))))
    return [text for text in result["warnings"] if text not in repeated and not text.startswith(_FOUND_ANEW)]


class Joined:
    def __init__(self, case: Case) -> None:
        self._case, self.periods, self.windows = case, 0, list[dict[str, Any]]()
        self._kept: dict[str, Any] = {table: defaultdict(dict) for table in _TABLES}
        self._kept |= {"binding_constraints": [], "price_rules": 2}
        self._prices: dict[str, list[float]] = {name: [] for name in case.constraints.ids}
        self._notes: dict[str, list[int]] = defaultdict(list)
        self._timings, self._reduction, self._threads = Counter[str](), Counter[str](), None

    def add(
        self, window: Window, result: Mapping[str, Any], holders: Mapping[str, str], notes: list[str], seconds: float
    ) -> None:
        first, count, kept = window.first, window.seam - window.first, self._kept
        for table in _TABLES:
            for name, entry in result[table].items():
                _extend(kept[table][name], entry, first, count)
        orders = self._case.block_orders
        for name, begun in zip(orders.ids, orders.mw[:, : window.seam].any(1) | (orders.forced == 1), strict=True):
            kept["block_orders"][name]["accepted"] = bool(begun and result["block_orders"][name]["accepted"])
        binding = (entry for entry in result["binding_constraints"] if entry["period"] < count)
        kept["binding_constraints"] += (entry | {"period": entry["period"] + first} for entry in binding)
        kept["price_rules"] = min(kept["price_rules"], result["price_rules"])
        for name, prices in self._prices.items():
            parts = [constraint_prices(result, own)[:count] for own in {name, holders.get(name, name)}]
            prices += (np.sum(parts, axis=0) + 0.0).tolist()
        for text in notes:
            self._notes[text].append(len(self.windows))
        self._timings.update(
            {k: s for k, s in result["timings"].items() if s and not (first and k == "first_schedule")}
        )
        self._reduction.update({key: value for key, value in result["reduction"].items() if type(value) is int})
        self.windows.append(window_entry(window, result, seconds))
        self.periods, self._threads = window.seam, result["options"]["threads"]

    def result(self, options: Options, hooks: Hooks, warnings: list[str], planned: int) -> Result:
        """Once only: it lets go of what was kept, to make room for the result."""
        case, kept, changes = self._case, self._kept, {}
        started = Clock()
        clock = Clock(options.time_limit, lambda: started.elapsed_s > clearing.GRACE_S and hooks.should_finish())
        if self.periods < case.periods:
            done = (
                f"{len(self.windows)} of the {planned} windows, which are {self.periods} of the {case.periods} periods"
            )
            warnings = [f"The clearing was told to finish, so the result has only {done}.", *warnings]
            case = changed(case, changes := {"periods": self.periods})
        for table in _TABLES:
            for entry in kept[table].values():
                _complete(entry, self.periods)
        kept["constraints"] = {name: {"price_by_period": prices} for name, prices in self._prices.items()}
        with clearing.warm_up().limit(limits=1):
            resources, series = Resources(case, self._threads or 1), Series(kept | {"periods": self.periods})
            schedule, prices, stores = (
                read_schedule(resources, series),
                read_prices(case, series),
                kept["storage_units"],
            )
            kept.clear()
            del series
            result = build_result(
                resources,
                schedule,
                prices,
                options.model_copy(update={"threads": self._threads}),
                lower_bound=None,
                reduction={**self._reduction, "attempts": [], "dual_bound": None},
                timings=self._timings,
                warnings=warnings + self._located_notes(),
                clock=clock,
            )
            del resources, schedule, prices
            for name, unit in result["storage_units"].items():  # each window has already spilled as late as it saw fit
                unit |= {
                    f: stores[name].get(f, [0.0] * self.periods)
                    for f in unit.keys() & {"level_mwh", "spilled_inflow_mw"}
                }
            for name, constraint in result["constraints"].items():
                constraint |= {"price_by_period": self._prices[name]} if constraint["over"] != "period" else {}
            result |= {"windows": self.windows} | ({"case_changes": changes} if changes else {})
            faults, breaches = audit.review_as_cleared(case, result)
        if faults:
            raise AuditError(faults)
        result["warnings"] += [f"A price breaks a rule: {breach}" for breach in breaches]
        result["timings"]["join"] = clock.elapsed_s
        return result

    def _located_notes(self) -> list[str]:
        notes = []
        for text, found in self._notes.items():
            numbers = ", ".join(str(k + 1) for k in found[:10]) + f" and {len(found) - 10} more" * (len(found) > 10)
            where = (
                "every window" if len(found) == len(self.windows) > 1 else f"window{'s' * (len(found) > 1)} {numbers}"
            )
            notes.append(f"{text} (In {where}{', counting periods from its start' * ('period' in text)}.)")
        return notes


def _extend(kept: dict[str, Any], entry: Mapping[str, Any], first: int, count: int) -> None:
    for field, values in entry.items():
        if type(values) is list and field not in _FOLLOWING:
            _pad(series := kept.setdefault(field, []), first, kept["lmp"] if field == "uncapped_lmp" else None)
            series += values[:count]
    for product, values in entry.get("reserve_mw", {}).items():
        _pad(series := kept.setdefault("reserve_mw", {}).setdefault(product, []), first)
        series += values[:count]


def _complete(kept: dict[str, Any], periods: int) -> None:
    for field, series in kept.items():
        if type(series) is list:
            _pad(series, periods, kept["lmp"] if field == "uncapped_lmp" else None)
    for series in kept.get("reserve_mw", {}).values():
        _pad(series, periods)


def _pad(series: list[float], periods: int, usual: list[float] | None = None) -> None:
    """A window leaves out a series that is all zero, or all as `usual`."""
    if len(series) < periods:
        series += [0.0] * (periods - len(series)) if usual is None else usual[len(series) : periods]
