"""A sheet cut into its header and its rows, with messages that say where a fault is."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import Cell, Merge, Numbers, Uncalculated, as_name, as_text, is_blank
from gridclear.formats.tables.names import holds_remarks, is_remark
from gridclear.formats.tables.sheets import Row, Sheet, is_note

HOW_TO_SKIP = "(a name that begins with # is skipped)"
TITLE_ROWS = 50
_UNCALCULATED = (
    "is a formula with no saved value, or with the 0 that a program saves in its place: open the workbook in a "
    "spreadsheet, recalculate all of it, and save it"
)


@dataclass(frozen=True)
class Frame:
    source: str
    separator: str
    header: list[Cell]
    rows: list[Row]  # each as wide as the header
    warnings: list[str]  # those of the whole input, to add to

    def place(self, row: int) -> str:
        return f"{self.source}, row {row}"

    def column(self, index: int) -> list[Cell]:
        return [cells[index] for _, cells in self.rows]

    def only(self, columns: Sequence[int]) -> "Frame":
        rows = [(number, [cells[index] for index in columns]) for number, cells in self.rows]
        return replace(self, header=[self.header[index] for index in columns], rows=rows)

    def renamed(self, synonyms: Mapping[str, str]) -> "Frame":
        """With other words for a column as its own name, unless a column has that name."""
        names = list(map(as_name, self.header))
        own = {word: name for word, name in synonyms.items() if name not in names}
        return replace(self, header=[own.get(name, cell) for name, cell in zip(names, self.header, strict=True)])

    def numbers(self, columns: Collection[int]) -> Numbers:
        """The reader of the numbers in these columns."""
        return Numbers(lambda: (cells[index] for _, cells in self.rows for index in columns), self.separator)

    def fields(self, known: Collection[str], problems: list[Problem]) -> dict[str, int]:
        """The column of each known field. Any other column, but one of remarks, is a problem."""
        columns: dict[str, int] = {}
        for index, cell in self.titles():
            name = as_name(cell)
            if name in columns:
                problems.append(Problem(self.source, name, "two columns have this name"))
            elif name in known:
                columns[name] = index
            elif not self.passes_over(index, known):
                cause = f"unknown column{nearest(name, known)} {HOW_TO_SKIP}"
                problems.append(Problem(self.source, as_text(cell), cause))
        return columns

    def passes_over(self, index: int, known: Collection[str]) -> bool:
        """Whether a column that is none of the `known` holds the user's own remarks."""
        name = as_text(self.header[index])
        if is_note(name):
            return True
        if remarks := holds_remarks(name, self.column(index), known):
            self.warnings.append(f"{self.source}: the column {name[:40]!r} is passed over as remarks.")
        return remarks

    def titles(self) -> Iterator[tuple[int, Cell]]:
        return ((index, cell) for index, cell in enumerate(self.header) if not is_blank(cell))


def find_header(sheet: Sheet, anchors: Collection[str]) -> Frame:
    """Cut a sheet at the first row that has one of the `anchors` in a cell. What is above it is a title."""
    for position, (header_row, header) in enumerate(sheet.rows[:TITLE_ROWS]):
        if any(as_name(cell) in anchors for cell in header):
            rows = [
                (number, cells + [None] * (len(header) - len(cells))) for number, cells in sheet.rows[position + 1 :]
            ]
            if merges := [merge for merge in sheet.merges if merge.rows.start > header_row]:
                rows = _unmerged(header, rows, merges)
            frame = Frame(sheet.source, sheet.separator, header, rows, sheet.warnings)
            if not sheet.separator:
                _check_calculated(frame)
            _check_untitled(frame)
            return frame
    first = ", ".join(as_text(cell) for cell in sheet.rows[0][1][:8])[:120] if sheet.rows else ""
    cause = f"found no header row with a column named {' or '.join(list(anchors)[:3])}; the first row is {first!r}"
    raise InputError([Problem(sheet.source, "", cause)])


def nearest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest right one, or some of them."""
    names = list(known)
    close = [other for other in names if other.startswith(f"{name}_")] or get_close_matches(name, names[:5000], n=1)
    if close:
        return f"; did you mean {close[0]!r}?"
    return f"; expected one of {', '.join(names)}" if 0 < len(names) <= 25 else ""


def _unmerged(header: list[Cell], rows: list[Row], merges: list[Merge]) -> list[Row]:
    """The rows with a merged value in each titled cell that it spans.

    A row that is merged whole into the one above only makes that taller, except in a bare column of values.
    """
    titled = {index for index, cell in enumerate(header) if not is_blank(cell)}
    bare = len(titled) == 1 and as_name(header[min(titled)]) != "id"
    cells = dict(rows)
    for merge in merges:
        top = cells.get(merge.rows.start, [])
        if merge.columns.start >= len(top):
            continue
        columns = [index for index in merge.columns if index in titled]
        for number in merge.rows:
            if number in cells or (bare and columns):
                for index in columns:
                    cells.setdefault(number, [None] * len(header))[index] = top[merge.columns.start]
    return sorted(cells.items())


def _check_calculated(frame: Frame) -> None:
    remarks = {index for index, cell in frame.titles() if is_note(as_text(cell)) or is_remark(as_text(cell))}
    found = dict.fromkeys(
        cell
        for cells in (frame.header, *(cells for _, cells in frame.rows))
        for index, cell in enumerate(cells)
        if isinstance(cell, Uncalculated) and index not in remarks
    )
    if found:
        more = f" (so are {len(found) - 1} more cells)" if len(found) > 1 else ""
        raise InputError([Problem(frame.source, f"cell {next(iter(found))}", _UNCALCULATED + more)])


def _check_untitled(frame: Frame) -> None:
    """Refuse values under no header, but for the row counter that pandas and R put first."""
    untitled = [index for index, cell in enumerate(frame.header) if is_blank(cell)]
    counter = [as_text(cell) for cell in frame.column(0)]
    if any(counter == [str(row + start) for row in range(len(counter))] for start in (0, 1)):
        untitled = [index for index in untitled if index]
    for number, cells in frame.rows:
        for index in (*untitled, *range(len(frame.header), len(cells))):
            if not is_blank(cells[index]):
                cause = f"{as_text(cells[index])[:40]!r} stands in column {index + 1}, which has no header"
                hint = "; a decimal comma needs quotes or semicolons" if frame.separator == "," else ""
                raise InputError([Problem(frame.source, f"row {number}", cause + hint)])
