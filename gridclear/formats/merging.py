"""Merges the buses that are joined by ties: lines of zero reactance, on which a DC flow is undefined.

The lines of a group of such buses move to one of them, and each other bus hangs on it by a radial line with no limit.
So every bus keeps its own load and resources, and all share one price. A tie that lies on no loop needs none of
this: its flow is the same at any reactance.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from gridclear.case.findings import quote, some
from gridclear.case.schema import Line
from gridclear.formats.reading import Entry, Reading, is_number

RADIAL_REACTANCE_PU = 0.001
"""Of a line on no loop, where it has no effect."""

Ends = Mapping[str, tuple[str, str]]
_TIE = "has zero reactance, so its buses are merged"
_REMEDY = "give the line a small reactance, such as 0.0001"


def merge_ties(reading: Reading) -> None:
    """Rid the document of ties. Its tables are replaced, not changed; what is malformed is left for the input rules."""
    lines, buses = _table(reading, "lines"), _table(reading, "buses")
    zero = [name for name, line in lines.items() if isinstance(line, dict) and _is_tie(line)]
    if not zero:
        return
    ends = {name: pair for name, line in lines.items() if (pair := _ends(line, buses))}
    lines = lines | {name: lines[name] | {"reactance_pu": RADIAL_REACTANCE_PU} for name in zero}
    ties = {name: ends.pop(name) for name in zero if name in ends}
    ties = {name: ties[name] for name in _on_loops(ties, ends) if _is_valid(lines[name])}
    if radial := [name for name in zero if name not in ties]:
        reading.warnings.append(
            f"{len(radial)} line(s) of zero reactance lie on no loop, so they keep their flows and limits. They were "
            f"given {RADIAL_REACTANCE_PU:g} p.u., which changes nothing: {some(radial)}."
        )
    head = _heads(ties.values())
    idle = []
    for name in lines.keys() - ties.keys():
        if (pair := _ends(lines[name], buses)) and (moved := [head.get(bus, bus) for bus in pair]) != list(pair):
            if moved[0] != moved[1]:
                lines[name] = lines[name] | {"from_bus": moved[0], "to_bus": moved[1]}
            elif _is_valid(lines[name]):
                idle.append(name)
    gone = {name: lines.pop(name) for name in (*ties, *sorted(idle))}
    for name in (name for name, line in gone.items() if line.get("phase_shift_deg")):
        cause = "a phase shift between buses that zero reactance merges is not modelled; give each tie a reactance"
        _refuse(reading, "lines", name, "phase_shift_deg", cause)
    radials = {
        _free_id(f"merged_{bus}", lines, gone): {"from_bus": at, "to_bus": bus, "reactance_pu": RADIAL_REACTANCE_PU}
        for bus, at in head.items()
        if bus != at
    }
    reading.document["lines"] = lines | radials
    _mend_references(reading, ties, gone)
    reading.warnings += _notes(ties, gone, list(radials))


def _table(reading: Reading, name: str) -> dict[str, Any]:
    return table if isinstance(table := reading.document.get(name), dict) else {}


def _is_tie(line: Entry) -> bool:
    return (reactance := line.get("reactance_pu")) == 0 and is_number(reactance)


def _ends(line: Any, buses: Collection[str]) -> tuple[str, str] | None:
    first, second = (line.get("from_bus"), line.get("to_bus")) if isinstance(line, dict) else (None, None)
    if isinstance(first, str) and isinstance(second, str) and first != second and first in buses and second in buses:
        return first, second
    return None


def _is_valid(line: Entry) -> bool:
    """A line is removed only if that hides no fault."""
    try:
        return [(valid := Line.model_validate(line)).reactance_pu, valid.susceptance_pu].count(None) == 1
    except ValidationError:
        return False


def _heads(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """For each bus of the pairs, the first of all those that they connect it to."""
    neighbours = defaultdict(list)
    for first, second in pairs:
        neighbours[first].append(second)
        neighbours[second].append(first)
    head: dict[str, str] = {}
    for start in neighbours:
        stack = [start]
        while stack:
            if (bus := stack.pop()) not in head:
                head[bus] = start
                stack += neighbours[bus]
    return head


def _on_loops(ties: Ends, others: Ends) -> list[str]:
    """With what the other lines connect as single nodes: the ties off a depth-first tree, and those that they span."""
    node, neighbours = _heads(others.values()), defaultdict(list)
    for name, pair in ties.items():
        first, second = (node.get(bus, bus) for bus in pair)
        neighbours[first].append((second, name))
        neighbours[second].append((first, name))
    tree: dict[str, tuple[str, str | None]] = {}  # each node's parent and tie to it, in the order of visits
    stack: list[tuple[str, str, str | None]] = [(start, start, None) for start in neighbours]
    while stack:
        at, parent, tie = stack.pop()
        if at not in tree:
            tree[at] = parent, tie
            stack += [(other, at, name) for other, name in neighbours[at]]
    rank = {at: position for position, at in enumerate(tree)}
    reach, bridges = dict(rank), set()
    for at, (parent, tie) in reversed(tree.items()):
        reach[at] = min([reach[at], *(rank[other] for other, name in neighbours[at] if name != tie)])
        reach[parent] = min(reach[parent], reach[at])
        if reach[at] == rank[at]:
            bridges.add(tie)
    return [name for name in ties if name not in bridges]


def _free_id(name: str, *taken: Collection[str]) -> str:
    while any(name in ids for ids in taken):
        name += "_"
    return name


def _refuse(reading: Reading, table: str, element: str, field: str, cause: str) -> None:
    words = reading.words
    reading.refuse(words.get(table, table), element, words.get(f"{table}.{field}", field), cause)


def _mend_references(reading: Reading, ties: Ends, gone: Collection[str]) -> None:
    """An idle line adds nothing to a sum, and its loss changes nothing. A tie's flow is not known."""
    for table, field, prefix in (
        ("contingencies", "lines", ""),
        ("interfaces", "lines", ""),
        ("constraints", "terms", "lines."),
        ("outages", "element", "lines."),
    ):
        line_of, entries = {prefix + name: name for name in gone}, dict(_table(reading, table))
        for key, entry in list(entries.items()):
            value = entry.get(field) if isinstance(entry, dict) else None
            members = value if isinstance(value, list | dict) else [value]
            if not (named := [line_of[name] for name in members if isinstance(name, str) and name in line_of]):
                continue
            rest = [name for name in members if not isinstance(name, str) or name not in line_of]
            if cause := next(_objections(table, named, ties, alone=not rest), None):
                _refuse(reading, table, key, field, cause)
            if cause or not (rest or table == "interfaces"):
                del entries[key]
            else:
                entries[key] = entry | {field: {k: value[k] for k in rest} if isinstance(value, dict) else rest}
        if entries != _table(reading, table):
            reading.document[table] = entries


def _objections(table: str, named: list[str], ties: Ends, alone: bool) -> Iterator[str]:
    lost = [name for name in named if name in ties]
    if table == "contingencies" and lost:
        head = _heads(pair for name, pair in ties.items() if name not in lost)
        lost = [name for name in lost if len({head.get(bus, bus) for bus in ties[name]}) > 1]
    effect = "its loss is not modelled" if table in ("contingencies", "outages") else "its flow is not known"
    yield from (f"{quote(name)} {_TIE} and {effect}; {_REMEDY}" for name in lost)
    if table == "constraints" and alone:
        yield f"{quote(named[0])} carries nothing, as zero reactance merges its buses, and there is no other term"


def _notes(ties: Ends, gone: Mapping[str, Entry], radials: list[str]) -> Iterator[str]:
    if ties:
        yield (
            f"Buses joined by {len(ties)} line(s) of zero reactance were merged, and share a price: {some(list(ties))}."
            " Those lines have no flow or loss in the result. The other lines of each group end at one of its buses,"
            f" which feeds the rest by {some(radials)}."
        )
    limits = ("normal_limit_mw", "emergency_limit_mw")
    if rated := [name for name in ties if any(gone[name].get(field) is not None for field in limits)]:
        yield f"The limits of these lines of zero reactance are NOT enforced: {some(rated)}. To keep one, {_REMEDY}."
    if idle := [name for name in gone if name not in ties]:
        yield f"Lines between merged buses carry nothing, and were left out: {some(idle)}."
