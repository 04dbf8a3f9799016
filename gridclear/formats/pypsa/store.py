"""What the two forms of a saved PyPSA network have in common."""

from collections.abc import Collection
from typing import Protocol

from gridclear.case.arrays import Floats
from gridclear.formats.components import Components


class Store(Protocol):
    name: str
    periods: int
    labels: list[str]  # of the snapshots

    def static(self, table: str) -> Components:
        """A list of components, or the snapshots with their weightings. One that is not there is empty."""

    def varying(self, table: str) -> Collection[str]:
        """The attributes that have series. A piecewise one ends in ``-pw``."""

    def series(self, table: str, attribute: str) -> tuple[list[str], Floats]:
        """The components that have this series, and its values [component, snapshot]."""

    def warnings(self) -> list[str]: ...
