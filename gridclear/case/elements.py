"""Finds an element that is named as `table.id`."""

from collections.abc import Mapping, Sequence
from unicodedata import normalize

from gridclear.case.columns import Table
from gridclear.case.findings import quote


def find_element(
    name: str, allowed: Sequence[str], tables: Mapping[str, Table], owner: Table, row: int, field: str
) -> tuple[str, int] | None:
    """Its table and its position there. What is wrong is reported for `field` in the `row` of `owner`."""
    table, dot, key = name.partition(".")
    if dot and table in allowed:
        position = int(owner.look_up(field, [key], [row], tables[table])[0])
        return (table, position) if position >= 0 else None
    meant = next((f"{other}.{name}" for other in allowed if normalize("NFC", name) in tables[other].composed_index), "")
    hint = f"did you mean {quote(meant)}?" if meant else f"the table is one of {', '.join(allowed)}"
    owner.add(row, field, f"{quote(name)} must be a table and an id, with a dot between; {hint}")
    return None
