"""One PGLib-UC case solved by gridx-egret on HiGHS, for `benchmarks.fresh`.

The task has the `path` of a plain JSON file, `gap` and `threads`. Egret neither prices nor audits.
"""

from egret.models.unit_commitment import solve_unit_commitment
from egret.parsers.pglib_uc_parser import create_ModelData

from benchmarks.stopwatch import Stopwatch


def main() -> None:
    watch = Stopwatch()
    # Egret passes its own gap and time limit to other solvers only.
    options = {"mip_rel_gap": watch.task["gap"], "threads": watch.task["threads"]}
    solved, results = solve_unit_commitment(
        create_ModelData(watch.task["path"]), "highs", solver_tee=False, solver_options=options, return_results=True
    )
    cost, bound = solved.data["system"]["total_cost"], results.problem.lower_bound
    status = "optimal" if str(results.solver.termination_condition) == "optimal" else "feasible"
    watch.stop(status=status, total_cost=cost, lower_bound=bound, gap=(cost - bound) / max(abs(cost), 1))


if __name__ == "__main__":
    main()
