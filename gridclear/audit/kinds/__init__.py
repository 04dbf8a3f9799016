"""The audit's rules for resources: a module for each table, named after it, whose `Rule` is a `Kind`."""

import pkgutil
from functools import cache
from importlib import import_module

from gridclear.audit.kind import Kind
from gridclear.case import schema
from gridclear.case.arrays import Case

_NO_RESOURCES = {"buses", "lines", "contingencies", "interfaces", "reserves", "hubs", "outages", "constraints"}


@cache
def rules() -> dict[str, type[Kind]]:
    return {found.name: import_module(f"{__name__}.{found.name}").Rule for found in pkgutil.iter_modules(__path__)}


def without_rule(case: Case) -> list[str]:
    """The tables that have no rule, but for those that the case is known to leave empty."""
    unknown = [table for table in schema.TABLES if table not in _NO_RESOURCES and table not in rules()]
    return [table for table in unknown if not hasattr(case, table) or len(getattr(case, table).ids)]
