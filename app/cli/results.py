"""`export` and `explain`: the commands about a saved result."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from app.cli.paths import STREAM, check_writable, refuse, write_bytes, write_json
from app.cli.result_file import read_result
from app.cli.summary import place
from app.cli.terminal import Terminal, counted, money


def export(arguments: Namespace) -> None:
    from gridclear.export import table_csv, workbook

    output = arguments.output
    is_workbook = output.lower().endswith(".xlsx")
    if arguments.table and is_workbook:
        raise refuse("--table", "writes CSV; leave it out to write a workbook of all the tables")
    if not arguments.table and (output == STREAM or output.lower().endswith(".csv")):
        raise refuse(output, "can hold only one table: name it with --table, or give a folder or a .xlsx file")
    is_folder = not (arguments.table or is_workbook)
    check_writable(output, arguments.result, folder=is_folder)
    result = read_result(arguments.result)
    if is_folder:
        _write_folder(result, Path(output))
        return
    write_bytes(output, workbook(result) if is_workbook else table_csv(result, arguments.table))
    if output != STREAM:
        Terminal(stderr=output == "/dev/stdout").line(f"Wrote {output}.")


def _write_folder(result: Mapping[str, Any], folder: Path) -> None:
    """Empty tables are written too, so that none is left over from an earlier result."""
    from gridclear.export import TABLES, table_csv

    if (folder / "buses.csv").exists() and not (folder / "summary.csv").exists():
        raise refuse(folder, "holds tables that are not a result's, such as a case's, and they would be overwritten")
    folder.mkdir(exist_ok=True)
    for name in TABLES:
        write_bytes(folder / f"{name}.csv", table_csv(result, name))
    Terminal().line(f"Wrote {counted(len(TABLES), 'table')} to {folder}.")


def explain(arguments: Namespace) -> None:
    from app.cli.earlier import started_case
    from gridclear.library import as_cleared
    from gridclear.market.explain import explain_price, explain_unit

    of_price = arguments.bus is not None
    if of_price and arguments.period is None:
        raise refuse("--bus", "needs --period")
    case, result = started_case(arguments)[0], read_result(arguments.result)
    case = as_cleared(case, result)
    if of_price:
        answer = explain_price(case, result, arguments.bus, arguments.period)
    else:
        answer = explain_unit(case, result, arguments.unit, arguments.period)
    if arguments.json:
        write_json(STREAM, answer, indent=True)
        return
    terminal = Terminal()
    terminal.line(answer["message"])
    if of_price:
        terminal.line()
        terminal.table(_price_parts(answer), "<<>>>", ("Part", "Contingency", "Shadow price", "Shift factor", "$/MWh"))
        if answer["links"]:
            terminal.line()
            terminal.table(
                _full_links(answer), "<<<>>", ("Full link", "Near end", "Far end", "Limit, MW", "Difference")
            )
    elif arguments.period is None:
        terminal.line()
        terminal.table([(entry["period"], entry["message"]) for entry in answer["periods"]], "><", ("Period", "Why"))


def _full_links(answer: Mapping[str, Any]) -> list[tuple[str, ...]]:
    return [
        (link["hvdc_link"], link["near_bus"], link["far_bus"], f"{link['limit_mw']:,.1f}", money(link["difference"]))
        for link in answer["links"]
    ]


def _price_parts(answer: Mapping[str, Any]) -> list[tuple[str, ...]]:
    def plain(label: str, key: str) -> tuple[str, ...]:
        return label, "", "", "", money(answer[key])

    def priced(where: tuple[str, str], entry: Mapping[str, Any]) -> tuple[str, ...]:
        return *where, money(entry["shadow_price"]), f"{entry['shift_factor']:.4f}", money(entry["contribution"])

    limits = [priced(place(entry), entry) for entry in answer["constraints"]]
    limits += [priced((f"constraint {entry['constraint']}", ""), entry) for entry in answer["general_constraints"]]
    others = {"loss": "losses", "cap": "price cap", "residual": "unexplained"}
    rest = [plain(label, key) for key, label in others.items() if abs(answer[key]) >= 0.005]
    return [plain("energy", "energy"), *limits, *rest, plain("price", "lmp")]
