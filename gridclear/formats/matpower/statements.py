"""Cuts MATLAB code into statements, without their comments."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from gridclear.errors import InputError, Problem

STRING = r"""(?<![\w\])}.'])'(?:[^']|'')*'|"[^"]*\""""
_MARK = re.compile(STRING + r"|\.\.\.|[%#\[\]{}();,]")
_NOT_PLAIN_ROW = re.compile(r"""['"%#\[\]{}()]|\.\.\.""")


@dataclass
class Statement:
    """One MATLAB statement without its comments, as (line number, text) for each of its lines."""

    lines: list[tuple[int, str]]

    @property
    def line(self) -> int:
        return self.lines[0][0]

    @property
    def head(self) -> str:
        return self.lines[0][1].strip()

    @property
    def code(self) -> str:
        """On one line, with its strings emptied. Within brackets, the end of a line ends a row."""
        return re.sub(STRING, "''", ";".join(text for _, text in self.lines)).strip()


def read_statements(text: str) -> Iterator[Statement]:
    lines: list[tuple[int, str]] = []
    depth, continued = 0, False
    for number, line in _outside_block_comments(text):
        if depth and not continued and not _NOT_PLAIN_ROW.search(line):
            lines.append((number, line))
            continue
        joins = continued
        pieces, depth, continued = _split(line, depth)
        for index, piece in enumerate(pieces):
            if joins and index == 0 and lines:
                lines[-1] = (lines[-1][0], f"{lines[-1][1]} {piece}")
            elif piece.strip():
                lines.append((number, piece))
            if lines and (index < len(pieces) - 1 or not (depth or continued)):
                yield Statement(lines)
                lines = []
    if lines:
        cause = f"`{lines[0][1].strip()[:80]}` is never closed; the file may have been cut short"
        raise InputError([Problem("", f"line {lines[0][0]}", cause)])


def _split(line: str, depth: int) -> tuple[list[str], int, bool]:
    """A line's code, cut where statements end; the bracket depth after it; whether it ends in `...`."""
    pieces: list[str] = []
    start = 0
    for mark in _MARK.finditer(line):
        token = mark[0]
        if token in ("%", "#", "..."):
            return [*pieces, line[start : mark.start()]], depth, token == "..."
        depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
        if token in (";", ",") and depth == 0:
            pieces.append(line[start : mark.start()])
            start = mark.end()
    return [*pieces, line[start:]], depth, False


def _outside_block_comments(text: str) -> Iterator[tuple[int, str]]:
    depth = 0
    for number, line in enumerate(re.split(r"\r*\n|\r", text.rstrip("\x1a")), start=1):
        bare = line.strip()
        if bare in ("%{", "#{"):
            depth += 1
        elif depth:
            depth -= bare in ("%}", "#}")
        else:
            yield number, line
