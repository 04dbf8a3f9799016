"""How far the losses of a clearing are from those of PYPOWER's AC power flow at the same dispatch.

    pip install pypower
    python -m benchmarks.ac_losses

The AC power flow keeps each generator's output and voltage set-point, and the slack bus makes up the difference.
"""

from importlib import import_module
from typing import Any

import numpy as np

import gridclear
from benchmarks.matpower_survey import PF, PG, PMAX, PMIN, SHIFT, TAP, run_pypower
from gridclear.formats import parse_case

CASES = "case9", "case30", "case118"
SEGMENTS = 40
# More columns of MATPOWER's matrices, from 0.
PD, RESISTANCE, REACTANCE, RATING, PT = 2, 2, 3, 5, 15


def public_case(name: str) -> dict[str, Any]:
    return getattr(import_module(f"pypower.{name}"), name)()


def document(case: dict[str, Any], segments: int = SEGMENTS) -> dict[str, Any]:
    """One hour with losses and hard limits, every unit on, and each quadratic cost as so many chords."""
    units = {}
    for row, (generator, cost) in enumerate(zip(case["gen"], case["gencost"], strict=True)):
        mw = np.linspace(generator[PMIN], generator[PMAX], segments + 1)
        curve = [{"mw": x, "cost_per_h": float(np.polyval(cost[4:7], x))} for x in mw.tolist()]
        units[f"g{row}"] = {"bus": f"{generator[0]:.0f}", "cost_curve": curve, "must_run": True}
    lines = {
        f"l{row}": {
            "from_bus": f"{branch[0]:.0f}",
            "to_bus": f"{branch[1]:.0f}",
            "reactance_pu": branch[REACTANCE] * (branch[TAP] or 1),
            "resistance_pu": branch[RESISTANCE],
            "phase_shift_deg": branch[SHIFT],
            "normal_limit_mw": branch[RATING] or None,
            "overload_penalty": None,
        }
        for row, branch in enumerate(case["branch"].tolist())
    }
    buses = {f"{bus[0]:.0f}": {"load_mw": bus[PD]} for bus in case["bus"].tolist()}
    header = {"format": "gridclear/1", "periods": 1, "base_mva": float(case["baseMVA"]), "losses": True}
    return header | {"buses": buses, "lines": lines, "thermal_units": units}


def main() -> None:
    print("| Case | Load, MW | Our losses, MW | AC losses, MW | Difference | Largest on one line, MW |")
    print("|---" * 6 + "|")
    for name in CASES:
        case = public_case(name)
        result = gridclear.clear(parse_case(document(case)), gap=1e-5)
        case["gen"] = case["gen"].astype(float)
        case["gen"][:, PG] = [unit["output_mw"][0] for unit in result["thermal_units"].values()]
        solved = run_pypower("runpf", case)[0]
        ac = solved["branch"][:, PF] + solved["branch"][:, PT]
        ours = np.array([line.get("loss_mw", [0])[0] for line in result["lines"].values()])
        figures = f"{case['bus'][:, PD].sum():.0f} | {ours.sum():.2f} | {ac.sum():.2f}"
        print(f"| {name} | {figures} | {ours.sum() / ac.sum() - 1:+.1%} | {np.abs(ours - ac).max():.2f} |")


if __name__ == "__main__":
    main()
