"""Times a day with each of a real market's rules, beside the plain day.

    python -m benchmarks.rules CASE [--seed 1] [--only outages,losses,limits,all,any_outages]

The outages start and end through the day. They are of lightly loaded lines, but for
`any_outages`. Lines with no resistance get a share of their reactance.
The energy limits and the emission cap lie below what the plain day's schedule uses, so they bind.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import gridclear
from gridclear.clearing import warm_up
from gridclear.formats import parse_case

Document = dict[str, Any]
COUNT, LOSS_SHARE = 100, 0.025


def outages(document: Document, plain: gridclear.Result, rng: np.random.Generator, loading: float = 0.3) -> Document:
    """Of lines that the case has a contingency for, and that the plain day loads to at most this share."""
    secured = {line for lost in document.get("contingencies", {}).values() for line in lost["lines"]}
    light = [
        name
        for name, line in document["lines"].items()
        if (name in secured or not secured)
        and np.abs(plain["lines"][name]["flow_mw"]).max() <= loading * np.min(line.get("normal_limit_mw") or np.inf)
    ]
    chosen = rng.permutation(light)[:COUNT].tolist()
    spans = np.sort(rng.integers(0, document["periods"], (len(chosen), 2))).tolist()
    table = {
        line: {"element": f"lines.{line}", "first_period": first, "last_period": last}
        for line, (first, last) in zip(chosen, spans, strict=True)
    }
    return {"outages": table}


def losses(document: Document, plain: gridclear.Result, rng: np.random.Generator) -> Document:
    """The share is such that the plain day's flows would lose `LOSS_SHARE` of the load."""
    lines = document["lines"]
    if any(line.get("resistance_pu") for line in lines.values()):
        return {"losses": True}
    reactance = np.abs([line.get("reactance_pu") or 1 / line["susceptance_pu"] for line in lines.values()])
    resistance, squares = (
        reactance * rng.uniform(0.5, 1.5, len(lines)),
        np.square([plain["lines"][k]["flow_mw"] for k in lines]),
    )
    lost_mwh = resistance @ squares.sum(1) / document.get("base_mva", 100) * plain["step_minutes"] / 60
    resistance *= LOSS_SHARE * plain["summary"]["load_mwh"] / lost_mwh
    return {
        "losses": True,
        "lines": {k: lines[k] | {"resistance_pu": r} for k, r in zip(lines, resistance.tolist(), strict=True)},
    }


def limits(document: Document, plain: gridclear.Result, rng: np.random.Generator) -> Document:
    """Hard limits: 80 % of their energy for some units that ran most of the day, 95 % of emissions at seeded rates."""
    made = {
        f"thermal_units.{k}": sum(unit["output_mw"]) * plain["step_minutes"] / 60
        for k, unit in plain["thermal_units"].items()
    }
    free = [k for k, unit in document["thermal_units"].items() if not np.any(unit.get("must_run"))]
    busy = [f"thermal_units.{k}" for k in free if np.median(plain["thermal_units"][k]["output_mw"]) > 0]
    chosen = rng.permutation(busy)[:COUNT].tolist()
    table: Document = {unit: {"terms": {unit: 1}, "max": 0.8 * made[unit], "over": "day"} for unit in chosen}
    rate = dict(zip(made, rng.choice([0, 0.4, 0.6, 1.0], len(made)).tolist(), strict=True))
    cap = 0.95 * sum(rate[unit] * mwh for unit, mwh in made.items())
    table["emissions"] = {"terms": {unit: r for unit, r in rate.items() if r}, "max": cap, "over": "day"}
    return {"constraints": table}


RULES: dict[str, Callable[[Document, gridclear.Result, np.random.Generator], Document]] = {
    "outages": outages,
    "losses": losses,
    "limits": limits,
}


def timed(name: str, document: Document, plain_s: float | None, time_limit: float) -> tuple[gridclear.Result, float]:
    case, started = parse_case(document), time.monotonic()
    result = gridclear.clear(case, time_limit=time_limit)
    seconds, priced = time.monotonic() - started, sum(any(c["shadow_price"]) for c in result["constraints"].values())
    figures = f"{result.total_cost:,.0f} | {result.gap or 0:.3%} | {seconds:.1f} | {seconds / (plain_s or seconds):.2f}"
    print(f"| {name} | {result.status} | {figures} | {result['summary']['loss_mwh']:,.0f} | {priced} |", flush=True)
    return result, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="outages,losses,limits,all")
    parser.add_argument("--time-limit", type=float, default=180)
    given = parser.parse_args()
    document = gridclear.read_case(given.case).document()
    warm_up()
    print("| Day | Status | Cost | Gap | Seconds | Times plain | Lost MWh | Constraints priced |\n" + "|---" * 8 + "|")
    plain, plain_s = timed("plain", document, None, given.time_limit)
    changes = {name: rule(document, plain, np.random.default_rng(given.seed)) for name, rule in RULES.items()}
    changes["all"] = {key: value for change in changes.values() for key, value in change.items()}
    changes["any_outages"] = outages(document, plain, np.random.default_rng(given.seed), np.inf)
    for name in given.only.split(","):
        timed(name, document | changes[name], plain_s, given.time_limit)


if __name__ == "__main__":
    main()
