"""What the library's user can do with a case."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any, Self


class CaseMethods:
    """The work is done by modules that stand on this one, and that load on first use."""

    def with_changes(self, **changes: Any) -> Self:
        """A checked copy, with these settings and tables merged in, element by element and field by field.

        ``case.with_changes(outages={"repair": {"element": "lines.north", "first_period": 8}})`` adds an outage.
        None in place of an element removes it.
        """
        return import_module("gridclear.changes").with_changes(self, changes)

    def scaled(
        self,
        *,
        offers: float | None = None,
        load: float | None = None,
        fuel: str | None = None,
        zone: str | None = None,
        units: Iterable[str] | None = None,
    ) -> Self:
        """A checked copy with units' offers, or fixed load, multiplied: ``case.scaled(offers=1.2, fuel="gas")``.

        `fuel` and `units` choose among the units, and `zone` among both units and buses.
        """
        return import_module("gridclear.changes").scaled(self, offers, load, fuel, zone, units)

    def __repr__(self) -> str:
        return import_module("gridclear.notebook").case_text(self)

    def _repr_html_(self) -> str:
        return import_module("gridclear.notebook").case_html(self)
