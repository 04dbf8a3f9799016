"""Queries in which a slip would change the answer unnoticed."""

from collections.abc import Sequence

from fastapi import Request

from gridclear.case.findings import printable
from gridclear.errors import InputError, Problem


def strict_query(request: Request, known: Sequence[str] | None = None) -> dict[str, str]:
    """The query. No name may come twice, nor be outside `known`, if that is given."""
    query, problems = request.query_params, []
    for name in query:
        if known is not None and name not in known:
            problems.append(Problem("query", printable(name), f"is not one of {', '.join(known)}"))
        elif len(query.getlist(name)) > 1:
            problems.append(Problem("query", printable(name), "is given more than once"))
    if problems:
        raise InputError(problems)
    return dict(query)
