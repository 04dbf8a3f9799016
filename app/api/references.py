"""The earlier clearings that a request may name."""

import re

from app.api.problems import ApiError
from gridclear.errors import InputError, Problem
from workers.store.clearings import Clearings
from workers.store.records import Record

_ID = re.compile(r"[0-9a-f]{32}")


def find(store: Clearings, owner: str, clearing_id: str) -> Record | None:
    """Another key's clearing looks just like one that does not exist."""
    record = store.read(clearing_id) if _ID.fullmatch(clearing_id) else None
    return record if record and record.owner == owner else None


def check_references(store: Clearings, owner: str, **named: str | None) -> None:
    """Each id that is given must be of the owner's clearings, and have a result."""
    for field, clearing_id in named.items():
        if clearing_id is None:
            continue
        if (record := find(store, owner, clearing_id)) is None:
            raise InputError([Problem("query", field, "there is no such clearing")])
        if record.status != "succeeded":
            raise ApiError(
                409, "no_result", f"the clearing in `{field}` has no result, as its status is {record.status}"
            )
