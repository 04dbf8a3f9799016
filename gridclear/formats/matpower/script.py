"""Takes the data out of a MATPOWER case file without running it.

A case file is a MATLAB function. Literal values assigned to its struct are read, and arithmetic on their
cells is worked out. Code that cannot reach the struct is passed over, and any other code is refused with its line.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.errors import InputError, Problem
from gridclear.formats.matpower.edits import Unknown, Workspace
from gridclear.formats.matpower.statements import Statement, read_statements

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
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_HOW_TO_FLATTEN = "Case files are never executed: load this one in MATPOWER and write it out with savecase"


@dataclass(frozen=True)
class Matrix:
    values: Floats  # [row, column]
    lines: list[int]  # where each row stands in the file; 0 in a binary one


@dataclass
class Script:
    """The struct's fields, each as what was assigned to it last: a statement not yet read, a matrix or texts."""

    name: str = ""
    fields: dict[str, Statement | Matrix | str | list[list[str]]] = field(default_factory=dict)
    changed_labels: set[str] = field(default_factory=set)  # by code, which is not followed
    edited: list[str] = field(default_factory=list)  # the lines that changed cells

    def text(self, name: str) -> str:
        value = self.fields[name]
        if isinstance(value, list):
            return " ".join(text for row in value[:20] for text in row)
        if isinstance(value, Matrix):
            return " ".join(f"{number:g}" for number in value.values.flat[:20])
        return value if isinstance(value, str) else " ".join(text for _, text in value.lines).strip().strip("'\"")

    def is_empty(self, name: str) -> bool:
        return not self.text(name).strip("[]{}; \t")

    def matrix(self, name: str) -> Matrix:
        value = self.fields.get(name, "")
        if isinstance(value, str | list):
            if value:
                raise InputError([Problem(f"mpc.{name}", "", "must be a matrix of real numbers")])
            return Matrix(np.zeros((0, 0)), [])
        if isinstance(value, Statement):
            value = self.fields[name] = self._read(name, value)
        return value

    @staticmethod
    def _read(name: str, statement: Statement) -> Matrix:
        rows = list(_rows(name, statement))
        width = max((len(row) for _, row in rows), default=0)
        if name in ("gencost", "dclinecost"):  # a cost row states its own length, and is often typed with no padding
            rows = [(line, row + [math.nan] * (width - len(row))) for line, row in rows]
        for line, row in rows:
            if len(row) != len(rows[0][1]):
                cause = f"has {len(row)} values, but the first row (line {rows[0][0]}) has {len(rows[0][1])}"
                raise InputError([Problem(f"mpc.{name}", f"line {line}", cause)])
        return Matrix(np.array([row for _, row in rows]).reshape(len(rows), width), [line for line, _ in rows])


def parse(text: str, labels: Collection[str], used: Mapping[str, Collection[int]]) -> Script:
    """Collect the struct's fields.

    Any code may change the fields in `labels`, and the columns of a matrix in `used` that it does not list:
    a clearing can do without them.
    """
    script, struct = Script(), "mpc"
    switches: dict[str, str] = {}
    outputs: dict[str, str] = {}
    problems = []

    def matrix(name: str) -> Floats:
        owner, _, member = name.partition(".")
        if owner != struct or member in labels or member not in script.fields:
            raise Unknown
        try:
            return script.matrix(member).values
        except InputError:
            raise Unknown from None

    space = Workspace(matrix)
    statements = (_as_struct(statement, outputs) for statement in read_statements(text))
    for statement in statements:
        head = statement.head
        if re.match(r"function\b", head):
            if script.fields:  # a local function: it runs only if called, and calls are refused
                break
            struct, script.name, returned = _signature(statement)
            outputs |= returned
            script.fields |= {"version": "1"} if returned else {}
        elif head == "return" or _ENDS_BLOCK.fullmatch(head):
            break
        elif _OPENS_BLOCK.match(head):
            body = _block(statement, statements)
            for inner in _reachable(statement, body, switches):
                problems += _side_effects(inner, struct, labels, script)
                if len(sides := _ASSIGNMENT.split(inner.code, maxsplit=1)) == 2:
                    space.define(sides[0], None)
            switches.clear()
        elif literal := re.match(rf"{struct}\s*\.\s*(\w+)((?:\.\w+)*)\s*=(?!=)(.*)", head):
            script.fields[literal[1]] = Statement([(statement.line, literal[3]), *statement.lines[1:]])
        elif _edit(statement, struct, space, used):
            script.edited.append(str(statement.line))
        else:
            problems += _side_effects(statement, struct, labels, script)
            target, _, value = head.partition("=")
            switches.update(dict.fromkeys(re.findall(r"\w+", target), value.strip()))
            if len(sides := _ASSIGNMENT.split(statement.code, maxsplit=1)) == 2:
                space.define(*sides)
    if problems:
        raise InputError(problems)
    return script


def _edit(statement: Statement, struct: str, space: Workspace, used: Mapping[str, Collection[int]]) -> bool:
    """Apply a statement that assigns to cells of a matrix, if it is one and can be worked out."""
    target, *value = _ASSIGNMENT.split(code := statement.code, maxsplit=1)
    cells = re.fullmatch(rf"{struct}\.(\w+)\s*\((.*)\)\s*", target)
    if not cells or not value or _INDIRECT.search(code):
        return False
    try:
        space.edit(f"{struct}.{cells[1]}", cells[2], value[0], lambda column: column in used.get(cells[1], [column]))
    except Unknown:
        return False
    return True


def _signature(statement: Statement) -> tuple[str, str, dict[str, str]]:
    """The struct, the function's name and, in version 1, the field that each returned variable is."""
    if match := re.match(r"function\s*\[?\s*(\w+)\s*\]?\s*=\s*([^\s(]+)", statement.head):
        return match[1], match[2], {}
    match = re.match(r"function\s*\[([\w\s,]*)\]\s*=\s*([^\s(]+)", statement.head)
    if match and len(names := re.findall(r"\w+", match[1])) in (4, 5, 6):
        fields = (*_VERSION_1[:4], "gencost") if names[4:] == ["gencost"] else _VERSION_1
        return "mpc", match[2], dict(zip(names, fields, strict=False))
    cause = f"the function returns neither one struct nor [{', '.join(_VERSION_1)}]; save it again with savecase"
    raise InputError([Problem("", f"line {statement.line}", cause)])


def _as_struct(statement: Statement, outputs: Mapping[str, str]) -> Statement:
    """A statement of version 1, with its variables as the fields of a struct."""
    if not outputs:
        return statement
    variable = re.compile(rf"(?<![\w.])({'|'.join(outputs)})\b")
    return Statement([(n, variable.sub(lambda name: f"mpc.{outputs[name[1]]}", text)) for n, text in statement.lines])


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


def _side_effects(statement: Statement, struct: str, labels: Collection[str], script: Script) -> list[Problem]:
    """Why a statement cannot be passed over, if it cannot."""
    code = statement.code
    target, *value = _ASSIGNMENT.split(code, maxsplit=1)
    changed = re.search(rf"(?<![\w.]){struct}\b(?:\s*\.\s*(\w+))?", target) if value else None
    if changed and changed[1] not in labels:
        element, effect = ".".join(filter(None, ("mpc", changed[1]))), "changes the data"
    elif _INDIRECT.search(code) or not (value or _HARMLESS.fullmatch(code) or _is_control(code)):
        element, effect = "mpc", "may change the data"
    else:
        script.changed_labels.update([changed[1]] if changed else [])
        return []
    shown = " ".join(statement.head.split())[:100]
    return [Problem(element, f"line {statement.line}", f"the code `{shown}` {effect}. {_HOW_TO_FLATTEN}")]


def _is_control(code: str) -> bool:
    return bool(_OPENS_BLOCK.match(code) or _ENDS_BLOCK.fullmatch(code) or re.match(r"else$|elseif\b|case\b", code))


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
