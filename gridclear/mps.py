"""Writes the full MIP as an MPS file, for another solver to check."""

from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryDirectory
from textwrap import wrap
from typing import Any
from urllib.parse import quote

import highspy
import numpy as np

from gridclear.case.arrays import Case, Ints
from gridclear.clearing import searched
from gridclear.errors import GridclearError, SolverError
from gridclear.model.commitment import CommitmentModel
from gridclear.model.context import Context
from gridclear.resources.terms import Region
from gridclear.solvers.highs import load
from gridclear.solvers.program import Family

MOST_ENTRIES = 5e6
"""With more entries in its flow limits, a file holds only those that a search met."""


def write(case: Case, path: Path) -> str:
    """Returns what the file says of the limits that it holds."""
    context = Context(case)
    screen, buses = context.screen, context.network.buses
    rows = 2 * case.periods * (len(screen.elements) + len(screen.lines) * len(screen.outages.contingency))
    whole = rows * (len(context.resources.ports.element) + 2 * buses) <= MOST_ENTRIES
    lossy = case.lines.loss_per_mw2.any()
    context = context if whole and not lossy else searched(case)
    model, known = CommitmentModel(context, Region(context.forced)), context.limits
    if model.program.infeasible:
        raise GridclearError("a resource cannot keep its own limits; `gridclear solve` says which")
    model.slacks.add(context.useful_slacks | whole)
    model.system.enforce(every_limit(context) if whole else np.flatnonzero(known.is_real(np.arange(len(known)))))
    model.slacks.open_pools()
    note = f"It holds all {len(model.system.limits):,} flow limits that can bind, so its optimum is the case's."
    if not whole:
        note = (
            f"It holds the {len(model.system.limits):,} flow limits that a clearing met, of {screen.limits_total:,}, "
            "and pools the shedding and spill that it did not need. So its optimum is a lower bound on the case's, "
            "and equals it if its solution breaks no other limit and uses no pool."
        )
    if lossy:
        note += " That holds for its loss factors, which are those that a clearing settled on."
    heading = f"The full MIP of a case, in $. A name is table.quantity[id,period], and periods count from 0. {note}"
    with TemporaryDirectory() as folder, path.open("wb") as file:
        _write_named(model, draft := Path(folder, "model.mps"))
        file.write("".join(f"* {line}\n" for line in wrap(heading, 76)).encode())
        with draft.open("rb") as body:
            copyfileobj(body, file)
    return note


def every_limit(context: Context) -> Ints:
    outages, lines = context.screen.outages, len(context.case.lines.ids)
    rows = [
        (element, outage, t, direction)
        for element in context.screen.elements
        for outage in range(-1, len(outages.contingency) if element < lines else 0)
        if outage < 0 or element not in outages.lost[outages.slots(outage)]
        for t in range(context.case.periods)
        for direction in (1, -1)
    ]
    table = np.array(rows, np.int64).reshape(-1, 4)
    return context.limits.find(table[context.limits.rated(table)])


def _names(families: dict[str, Family], count: int, unnamed: str) -> Any:
    """Ids are percent-encoded, as a name may hold no space."""
    names = np.array([f"{unnamed}[{k}]" for k in range(count)], object)
    for name, (ids, number) in families.items():
        labels = [quote(label) for label in ids]
        names[number[number >= 0]] = [f"{name}[{labels[k]},{t}]" for k, t in np.argwhere(number >= 0).tolist()]
    return names


def _write_named(model: CommitmentModel, path: Path) -> None:
    program, case, context = model.program, model.context.case, model.context
    rows = _names(program.row_families, len(program.row_lower), "row")
    elements = [("lines", name) for name in case.lines.ids] + [("interfaces", name) for name in case.interfaces.ids]
    lost = [f"/{quote(case.contingencies.ids[k], safe='')}" for k in context.screen.outages.contingency] + [""]
    rows[model.system.limit_rows] = [
        f"{elements[k][0]}.{'max' if way > 0 else 'min'}_flow[{quote(elements[k][1], safe='')}{lost[outage]},{t}]"
        for k, outage, t, way in context.limits.describe(model.system.limits).tolist()
    ]
    highs = load(program.freeze())
    named = highs.getLp()
    named.col_names_, named.row_names_ = (
        _names(program.column_families, len(program.cost), "pool").tolist(),
        rows.tolist(),
    )
    named.model_name_ = "gridclear"
    if highspy.HighsStatus.kError in (highs.passModel(named), highs.writeModel(str(path))):
        raise SolverError("HiGHS could not write the model")
