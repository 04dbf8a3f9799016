"""Who is asking, and which clearings they may see."""

import asyncio
import hashlib
import hmac
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Path, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from app.api.helper import name_of
from app.api.problems import ApiError, not_found
from app.api.references import find
from app.api.service import Service, TheService
from app.api.stored import run_view
from workers.store.records import Record

_ANONYMOUS = "anonymous"
_bearer = HTTPBearer(auto_error=False, scheme_name="apiKey", description="One of the server's GRIDCLEAR_API_KEYS.")


async def _owner(
    service: TheService, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> str:
    """The store knows a key only by its digest."""
    if not service.settings.api_keys:
        return _ANONYMOUS
    if credentials is None:
        raise ApiError(401, "unauthorized", "this server needs an API key, sent as `Authorization: Bearer KEY`")
    given = credentials.credentials.encode()
    if not any(hmac.compare_digest(given, key.encode()) for key in service.settings.api_keys):
        raise ApiError(401, "unauthorized", "the API key is wrong: it is not one of this server's keys")
    return hashlib.sha256(b"gridclear key " + given).hexdigest()


Owner = Annotated[str, Depends(_owner)]


async def _own(request: Request, service: TheService, owner: Owner, id: Annotated[str, Path()]) -> Record:
    record = await asyncio.to_thread(find, service.store, owner, id)
    if record is None:
        raise not_found()
    request.state.clearing_id = record.id
    return record


OwnClearing = Annotated[Record, Depends(_own)]


@dataclass(frozen=True)
class SucceededClearing:
    id: str
    service: Service

    async def derive(self, view: Callable[..., bytes], /, **parameters: Any) -> bytes:
        """`view(stored, **parameters)`, run in a helper process. It is a module-level function."""
        _, blobs = await self.service.viewers.call(
            run_view, clearing_id=self.id, view=name_of(view), parameters=parameters
        )
        return blobs[0]


def require_result(record: Record, which: str = "the clearing") -> None:
    if record.status != "succeeded":
        cause = f": {record.error['message']}" if record.error else ""
        raise ApiError(409, "no_result", f"{which} has no result, as its status is {record.status}{cause}")


async def _succeeded(service: TheService, record: OwnClearing) -> SucceededClearing:
    require_result(record)
    return SucceededClearing(record.id, service)


Succeeded = Annotated[SucceededClearing, Depends(_succeeded)]
