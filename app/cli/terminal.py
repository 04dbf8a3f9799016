"""Text for a terminal. Ids and names come from users' files, so nothing printed is read as markup or an escape."""

import io
import sys
import unicodedata
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: object) -> str:
    """`text` on one line, with each character that a terminal would act on spelt out, such as ``\\x1b``."""
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in _UNPRINTABLE or unicodedata.bidirectional(char) in _REORDERING
        else char
        for char in str(text)
    )


def money(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 2) + 0.0:,.2f}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3f} %"


def counted(number: int, singular: str, plural: str | None = None) -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


class Terminal:
    """Standard output, or standard error."""

    def __init__(self, *, stderr: bool = False) -> None:
        stream = sys.stderr if stderr else sys.stdout
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        self.console = Console(file=stream, markup=False, highlight=False, emoji=False)

    def line(self, text: object = "", style: str = "") -> None:
        self.console.print(Text(printable(text), style), soft_wrap=True)

    def heading(self, text: str, style: str = "bold") -> None:
        self.line()
        self.line(text, style)

    def items(self, lines: Sequence[object], style: str = "", limit: int | None = None, rest: str = "") -> None:
        """An indented list. Past `limit`, a count of the others followed by `rest`."""
        for text in lines[:limit]:
            self.line(f"  {text}", style)
        if limit is not None and len(lines) > limit:
            self.line(f"  ... and {len(lines) - limit:,} more{rest}", "dim")

    def table(self, rows: Iterable[Sequence[object]], align: str, header: Sequence[str] = ()) -> None:
        """`align` holds ``<`` or ``>`` for each column. A cell too wide for the window folds and is never cut."""
        table = Table(box=None, show_header=bool(header), header_style="dim", padding=(0, 0, 0, 2))
        for column, side in enumerate(align):
            table.add_column(
                header[column] if header else "", justify="left" if side == "<" else "right", overflow="fold"
            )
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        self.console.print(table)
