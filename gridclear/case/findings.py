"""What reading a case turns up: problems that refuse it, and warnings that do not.

A cause writes the names of native fields and tables between backticks, so that a reader of another
format can put its own words in their place.
"""

import difflib
import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from gridclear.errors import InputError, Problem

MAX_PROBLEMS = 1000
WHOLE = "*"
"""Among the faulty fields of an element, stands for all of them."""


class Findings:
    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self.warnings: list[str] = []
        # Fields already reported, by table and id. Rules pass over them, so that one fault is one problem.
        self.faulty: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))

    @property
    def full(self) -> bool:
        return len(self.problems) > MAX_PROBLEMS

    def add(self, table: str, element: str, field: str, cause: str) -> None:
        """Record a problem. The case's own fields have an empty `table` and `element`."""
        self.faulty[table][element].add(field.partition("[")[0].partition(".")[0] or WHOLE)
        if not self.full:
            self.problems.append(Problem(place(table, element), printable(field), cause))


def refusal(problems: Iterable[Problem]) -> InputError:
    listed = list(dict.fromkeys(problems))
    if len(listed) > MAX_PROBLEMS:
        listed[MAX_PROBLEMS:] = [Problem("", "", f"there are more problems than these {MAX_PROBLEMS}")]
    return InputError(listed)


def place(table: str, element: str) -> str:
    return f"{table}.{printable(element)}" if element != "" else table


def printable(name: Any, width: int = 200) -> str:
    """A name from the input, safe to show on one line."""
    text = str(name)
    text = text if len(text) <= width else text[:width] + "…"
    return text if text.isprintable() else repr(text)[1:-1]


def quote(value: Any) -> str:
    """A value from the input, briefly and as JSON writes it."""
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list):
        return "a list"
    if value is None or isinstance(value, str | int | float):
        return printable(json.dumps(value, ensure_ascii=False), 60)
    return f"a Python {type(value).__name__}"


def nearest(word: Any, choices: Collection[str]) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    typed = str(word)[:200].strip().casefold()
    longer = [choice for choice in folded if choice.startswith((f"{typed}_", f"{typed} ("))]
    matches = difflib.get_close_matches(typed, longer or folded, n=1, cutoff=0 if longer else 0.6)
    return folded[matches[0]] if matches else None


def unknown_field(suggestion: str | None) -> str:
    return "is not a known field" + (f"; did you mean {quote(suggestion)}?" if suggestion else "")


def some(names: Sequence[str], shown: int = 5) -> str:
    """A few of many names, for a warning that sums them up."""
    rest = f" and {len(names) - shown} more" if len(names) > shown else ""
    return ", ".join(map(printable, names[:shown])) + rest
