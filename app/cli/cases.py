"""`check` and `convert`: the commands about cases."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from app.cli.conversion import given_conversion, table_names
from app.cli.earlier import read_earlier, started_case
from app.cli.paths import STREAM, case_source, check_writable, refuse, replacing, write_json
from app.cli.result_file import read_json
from app.cli.terminal import Terminal, counted, money
from gridclear import formats
from gridclear.case.arrays import BlockKind, Case
from gridclear.errors import GridclearError
from gridclear.library import prepare
from gridclear.result_tables import RESOURCE_TABLES


def check(arguments: Namespace) -> None:
    case, day_ahead = started_case(arguments)
    if arguments.result:
        _audit(case, arguments.result, day_ahead)
        return
    terminal = Terminal()
    terminal.line(f"The case is valid: {_size(case)}.")
    _show_notes(terminal, "Warnings", case.warnings)


def convert(arguments: Namespace) -> None:
    if arguments.period is not None and not arguments.after:
        raise refuse("--period", "chooses a period of an earlier result, so it needs --after")
    check_output(arguments.output, arguments.case, arguments.after, *table_names(arguments))
    document, case = formats.convert(case_source(arguments.case), **given_conversion(arguments))
    notes = list(case.warnings)
    if arguments.after:
        case = prepare(document, after=read_earlier(arguments.after), after_period=arguments.period)
        document = case.document()
    write_case(document, case, arguments.output)
    notes += [note for note in case.warnings if note.removeprefix("When converted: ") not in notes]
    _show_notes(Terminal(stderr=True), "Assumptions and warnings", list(dict.fromkeys(notes)))


def _audit(case: Case, name: str, day_ahead: dict[str, Any] | None) -> None:
    from gridclear.audit import review

    result = read_json(name)
    faults, warnings = review(case, result, day_ahead)
    if faults:
        Terminal().items(faults, limit=200)
        raise GridclearError(f"the result fails its audit, with {counted(len(faults), 'fault')}")
    terminal, cost = Terminal(), money(result["total_cost"])
    if not warnings:
        terminal.line(f"The result keeps every rule of its case, at a total cost of {cost}.")
        return
    terminal.line(f"The result passes its audit, at a total cost of {cost}, with {counted(len(warnings), 'warning')}.")
    terminal.heading("Warnings: what could not be checked, and rules that it breaks but does not claim to keep.")
    terminal.items(warnings, "yellow", limit=200)


def _is_json(name: str) -> bool:
    return name == STREAM or name.lower().endswith((".json", ".json.gz"))


def _is_folder(name: str) -> bool:
    return name != STREAM and (name.endswith("/") or Path(name).is_dir() or not Path(name).suffix)


def check_output(name: str, *inputs: str | None) -> None:
    if not (_is_json(name) or _is_folder(name) or name.lower().endswith((".xlsx", ".zip", ".mps"))):
        raise refuse(name, "must end in .json, .json.gz, .xlsx, .zip or .mps, or in / for a folder of CSV tables")
    check_writable(name, *inputs, folder=_is_folder(name))


def write_case(document: dict[str, Any], case: Case, name: str) -> None:
    if _is_json(name) and not _is_folder(name):
        write_json(name, document, indent=not name.lower().endswith(".gz"))
    elif name.lower().endswith(".mps"):
        from gridclear import mps

        with replacing(Path(name)) as draft:
            Terminal().line(mps.write(case, draft))
    else:
        _write_tables(document, name)
    if name != STREAM:
        Terminal().line(f"Wrote {name}: {_size(case)}.")


def _write_tables(document: dict[str, Any], name: str) -> None:
    from gridclear.formats import tables

    if _is_folder(name):
        Path(name).mkdir(exist_ok=True)
        tables.write(document, Path(name))
        return
    with replacing(Path(name)) as draft:
        tables.write(document, draft)


def _size(case: Case) -> str:
    blocks = set(zip(case.blocks.ids, case.blocks.kind.tolist(), strict=True))

    def count(*kinds: BlockKind) -> int:
        return sum(kind in kinds for _, kind in blocks)

    sizes = [
        (len(case.buses.ids), "bus", "buses"),
        (len(case.lines.ids), "line", None),
        (len(case.contingencies.ids), "contingency", "contingencies"),
        (len(case.interfaces.ids), "interface", None),
        (count(BlockKind.HVDC), "HVDC link", None),
        (len(case.thermal.ids), "thermal unit", None),
        (count(BlockKind.PROFILED), "profiled unit", None),
        (len(case.storage.ids), "storage unit", None),
        (count(BlockKind.BID), "demand bid", None),
        (count(BlockKind.INC, BlockKind.DEC, BlockKind.UTC), "virtual bid", None),
        (len(case.reserves.ids), "reserve product", None),
    ]
    others = [table for table in RESOURCE_TABLES if hasattr(case, table)]
    sizes += [(len(getattr(case, table).ids), table.replace("_", " ").removesuffix("s"), None) for table in others]
    horizon = f"{counted(case.periods, 'period')} of {60 * case.step_h:g} min"
    return ", ".join([horizon, *(counted(*size) for size in sizes if size[0])])


def _show_notes(terminal: Terminal, heading: str, notes: Sequence[str]) -> None:
    if notes:
        terminal.heading(heading)
        terminal.items(notes, "yellow")
