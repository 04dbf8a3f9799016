"""A succeeded clearing as a view sees it, inside a helper process."""

from functools import cached_property, lru_cache
from typing import Any

from app.api.helper import Answer, Context, resolve
from app.api.problems import not_found
from gridclear.case.arrays import Case
from gridclear.comparison import compare
from gridclear.library import as_cleared
from gridclear.result import Result
from workers.store.blobs import encode, unpack_document
from workers.store.clearings import Clearings


class Stored:
    """Both parts are read on first use and shared between requests, so a view must not change them."""

    def __init__(self, store: Clearings, clearing_id: str) -> None:
        self._store, self._id = store, clearing_id

    @cached_property
    def result(self) -> Result:
        return Result(unpack_document(self._store.blob(self._id, "result")))

    @cached_property
    def case(self) -> Case:
        record = self._store.read(self._id)
        if record is None:
            raise not_found()
        return as_cleared(self._store.case(record), self.result)


_recent = lru_cache(maxsize=2)(Stored)


def run_view(context: Context, body: bytes, clearing_id: str, view: str, parameters: dict[str, Any]) -> Answer:
    return None, [resolve(view)(_recent(context.store, clearing_id), **parameters)]


def run_comparison(context: Context, body: bytes, a: str, b: str) -> Answer:
    return None, [encode(compare(_recent(context.store, a).result, _recent(context.store, b).result))]
