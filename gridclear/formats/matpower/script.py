"""Takes the data out of a MATPOWER case file without running it.

A case file is a MATLAB function. Literal values assigned to its struct are read. Code that cannot
reach the struct is passed over, and any other code is refused with its line.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.errors import InputError, Problem

_STRING = r"""(?<![\w\])}.'])'(?:[^']|'')*'|"[^"]*\""""
_MARK = re.compile(_STRING + r"|\.\.\.|[%#\[\]{}();,]")
_NOT_PLAIN_ROW = re.compile(r"""['"%#\[\]{}()]|\.\.\.""")
_HARMLESS = re.compile(r"define_constants|clc|format\b.*|(?:disp|fprintf|warning)\s*\(.*")
_INDIRECT = re.compile(r"\b(?:eval|evalc|evalin|assignin|feval|run)\b")
_OPENS_BLOCK = re.compile(r"(?:if|for|parfor|while|switch|try)\b")
_ENDS_BLOCK = re.compile(r"end(?:if|for|while|switch|function|_try_catch)?")
_ASSIGNMENT = re.compile(r"(?<![=<>~!])=(?!=)")
_CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_HOW_TO_FLATTEN = "Case files are never executed: load this one in MATPOWER and write it out with savecase"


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


@dataclass(frozen=True)
class Matrix:
    values: Floats  # [row, column]
    lines: list[int]  # where each row stands in the file


@dataclass
class Script:
    """The struct's fields, each as the text that was assigned to it last."""

    name: str = ""
    fields: dict[str, Statement] = field(default_factory=dict)

    def text(self, name: str) -> str:
        return " ".join(text for _, text in self.fields[name].lines).strip().strip("'\"")

    def is_empty(self, name: str) -> bool:
        return not self.text(name).strip("[]{}; \t")

    def matrix(self, name: str) -> Matrix:
        if name not in self.fields:
            return Matrix(np.zeros((0, 0)), [])
        rows = list(_rows(name, self.fields[name]))
        width = max((len(row) for _, row in rows), default=0)
        if name == "gencost":  # a cost row states its own length, and is often typed with no padding
            rows = [(line, row + [math.nan] * (width - len(row))) for line, row in rows]
        for line, row in rows:
            if len(row) != len(rows[0][1]):
                cause = f"has {len(row)} values, but the first row (line {rows[0][0]}) has {len(rows[0][1])}"
                raise InputError([Problem(f"mpc.{name}", f"line {line}", cause)])
        return Matrix(np.array([row for _, row in rows]).reshape(len(rows), width), [line for line, _ in rows])


def parse(text: str, labels: Collection[str]) -> Script:
    """Collect the struct's fields. Code may change those in `labels`, which have no bearing on a clearing."""
    script, struct = Script(), "mpc"
    switches: dict[str, str] = {}
    problems = []
    statements = _statements(text)
    for statement in statements:
        head = statement.head
        if re.match(r"function\b", head):
            if script.fields:  # a local function: it runs only if called, and calls are refused
                break
            struct, script.name = _signature(statement)
        elif head == "return" or _ENDS_BLOCK.fullmatch(head):
            break
        elif _OPENS_BLOCK.match(head):
            body = _block(statement, statements)
            for inner in _reachable(statement, body, switches):
                problems += _side_effects(inner, struct, labels)
            switches.clear()
        elif literal := re.match(rf"{struct}\s*\.\s*(\w+)((?:\.\w+)*)\s*=(?!=)(.*)", head):
            script.fields[literal[1]] = Statement([(statement.line, literal[3]), *statement.lines[1:]])
        else:
            problems += _side_effects(statement, struct, labels)
            target, _, value = head.partition("=")
            switches.update(dict.fromkeys(re.findall(r"\w+", target), value.strip()))
    if problems:
        raise InputError(problems)
    return script


def _signature(statement: Statement) -> tuple[str, str]:
    if match := re.match(r"function\s*\[?\s*(\w+)\s*\]?\s*=\s*([^\s(]+)", statement.head):
        return match[1], match[2]
    cause = "the function does not return one struct, as version 2 of the case format does; save it again with savecase"
    raise InputError([Problem("", f"line {statement.line}", cause)])


def _block(opening: Statement, statements: Iterator[Statement]) -> list[Statement]:
    body: list[Statement] = []
    depth = 1
    for statement in statements:
        depth += bool(_OPENS_BLOCK.match(statement.head)) - bool(_ENDS_BLOCK.fullmatch(statement.head))
        if depth == 0:
            return body
        body.append(statement)
    raise InputError([Problem("", f"line {opening.line}", f"`{opening.head[:80]}` has no `end`")])


def _reachable(opening: Statement, body: list[Statement], switches: dict[str, str]) -> list[Statement]:
    """What a block may run: nothing, if it is an `if` with no `else` on a switch that the file turns off."""
    switch = re.fullmatch(r"if\s*\(?\s*(\w+)\s*\)?", opening.head)
    is_off = switch and switches.get(switch[1], switch[1]) in ("0", "false")
    if is_off and not any(re.match(r"else(if)?\b", statement.head) for statement in body):
        return []
    return [opening, *body]


def _side_effects(statement: Statement, struct: str, labels: Collection[str]) -> list[Problem]:
    """Why a statement cannot be passed over, if it cannot."""
    code = re.sub(_STRING, "''", " ".join(text for _, text in statement.lines)).strip()
    target, *value = _ASSIGNMENT.split(code, maxsplit=1)
    changed = re.search(rf"(?<![\w.]){struct}\b(?:\s*\.\s*(\w+))?", target) if value else None
    if changed and changed[1] not in labels:
        element, effect = ".".join(filter(None, ("mpc", changed[1]))), "changes the data"
    elif _INDIRECT.search(code) or not (value or _HARMLESS.fullmatch(code) or _is_control(code)):
        element, effect = "mpc", "may change the data"
    else:
        return []
    shown = " ".join(statement.head.split())[:100]
    return [Problem(element, f"line {statement.line}", f"the code `{shown}` {effect}. {_HOW_TO_FLATTEN}")]


def _is_control(code: str) -> bool:
    return bool(_OPENS_BLOCK.match(code) or _ENDS_BLOCK.fullmatch(code) or re.match(r"else$|elseif\b|case\b", code))


def _statements(text: str) -> Iterator[Statement]:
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


def _rows(name: str, statement: Statement) -> Iterator[tuple[int, list[float]]]:
    lines = [(number, text.strip()) for number, text in statement.lines]
    if lines[0][1].startswith("[") and lines[-1][1].endswith("]"):
        lines[0] = (lines[0][0], lines[0][1][1:])
        lines[-1] = (lines[-1][0], lines[-1][1][:-1])
    elif len(lines) == 1 and "[" not in lines[0][1]:
        lines[0] = (lines[0][0], "".join(lines[0][1].split()))
    else:
        cause = f"the matrix is computed, not written out. {_HOW_TO_FLATTEN}"
        raise InputError([Problem(f"mpc.{name}", f"line {statement.line}", cause)])
    for number, text in lines:
        for row in text.split(";"):
            if words := row.replace(",", " ").split():
                yield number, [_number(name, number, word) for word in words]


def _number(name: str, line: int, word: str) -> float:
    try:
        return float(word)
    except ValueError:
        pass
    try:
        return _arithmetic(ast.parse(word[:200], mode="eval").body)
    except (SyntaxError, ValueError, KeyError, ArithmeticError):
        raise InputError([Problem(f"mpc.{name}", f"line {line}", f"`{word[:40]}` is not a number")]) from None


def _arithmetic(node: Any) -> float:
    """The value of a constant such as ``135/sqrt(3)``."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name(id=name):
            return _CONSTANTS[name]
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_arithmetic(operand))
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATORS[type(op)](_arithmetic(left), _arithmetic(right))
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
            return math.sqrt(_arithmetic(argument))
    raise ValueError
