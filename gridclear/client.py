"""A small client of the gridclear service."""

import os
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self
from urllib.parse import quote

import httpx
import orjson
from pydantic import BaseModel, ConfigDict
from standardwebhooks import Webhook, WebhookVerificationError

from gridclear.conversion import Conversion, parse_conversion
from gridclear.errors import GridclearError, InfeasibleError, InputError, NoScheduleError, Problem, TooLargeError
from gridclear.hooks import Progress
from gridclear.options import parse_options
from gridclear.result import Result
from gridclear.sending import File, Sendable, case_bytes, case_name, file_bytes

__all__ = ["Clearing", "Client", "ServiceError", "WebhookVerificationError", "verify_webhook"]

_DEFAULT_URL = "http://127.0.0.1:8000"
_LOOPBACK = {"127.0.0.1", "::1", "localhost"}
_BUSY = {429, 502, 503, 504}
_TIMEOUT = httpx.Timeout(300, connect=10)


class ServiceError(GridclearError):
    """The service refused a request or could not be reached, or a clearing failed or was cancelled.

    `code` is the service's own, or ``unreachable``. `status` is the HTTP status, if there was one.
    """

    def __init__(self, message: str, code: str, status: int | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.status = status


class Clearing(BaseModel):
    """A clearing as the service last reported it. The service's other fields are attributes too."""

    model_config = ConfigDict(frozen=True, extra="allow")

    id: str
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    queue_position: int | None = None
    progress: Progress | None = None
    summary: dict[str, Any] | None = None
    error: dict[str, Any] | None = None

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


class Client:
    """`url` and `api_key` default to ``GRIDCLEAR_URL`` and ``GRIDCLEAR_API_KEY``.

    A request is repeated for up to `retry_s` seconds while the service is busy or has gone away. A service that
    has never answered this client is taken not to be running, and that is an error at once.
    """

    def __init__(self, url: str | None = None, api_key: str | None = None, *, retry_s: float = 60) -> None:
        address = _address(url or os.environ.get("GRIDCLEAR_URL") or _DEFAULT_URL)
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._retry_s = retry_s
        self._reached = False
        key = (api_key or os.environ.get("GRIDCLEAR_API_KEY", "")).strip()
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": _header("api_key", f"Bearer {key}")} if key else {},
            timeout=_TIMEOUT,
            trust_env=address.host not in _LOOPBACK,  # a proxy cannot reach this machine's loopback
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def submit(
        self,
        case: Sendable,
        *,
        callback_url: str | None = None,
        after: str | None = None,
        after_period: int | None = None,
        day_ahead: str | None = None,
        idempotency_key: str | None = None,
        load_profile: File | None = None,
        unit_data: File | None = None,
        **options: Any,
    ) -> Clearing:
        """Queue a case: a file in any format, a folder of CSV tables, a file's bytes, a dictionary or a `Case`.

        `after` and `day_ahead` are ids of clearings. `options` are those of `clear` and of `read_case`.
        Each call carries an idempotency key, so its retries never make a second clearing.
        """
        conversion = parse_conversion({name: options.pop(name) for name in Conversion.model_fields if name in options})
        query = parse_options(options).model_dump(exclude_unset=True)
        query |= conversion.model_dump(mode="json", exclude_unset=True)
        query |= {"callback_url": callback_url, "name": case_name(case), "after_period": after_period}
        query |= {"after": _id("after", after), "day_ahead": _id("day_ahead", day_ahead)}
        headers = {"Idempotency-Key": _header("idempotency_key", idempotency_key or uuid.uuid4().hex)}
        tables = {"load_profile": load_profile, "unit_data": unit_data}
        body: dict[str, Any]
        if files := {name: (name, file_bytes(table)) for name, table in tables.items() if table is not None}:
            body = {"files": {"case": (".json", case_bytes(case)), **files}}  # a file name that names no case
        else:
            body, headers["Content-Type"] = {"content": case_bytes(case)}, "application/octet-stream"
        given = {name: value for name, value in query.items() if value is not None}
        return _clearing(self._request("POST", "/v1/clearings", params=given, headers=headers, **body))

    def status(self, clearing_id: str) -> Clearing:
        return _clearing(self._request("GET", _path(clearing_id)))

    def wait(
        self, clearing_id: str, progress: Callable[[Clearing], object] | None = None, *, timeout: float | None = None
    ) -> Clearing:
        """Block until the clearing has succeeded, calling `progress` with each new state.

        Raises the clearing's own error if it fails, and `TimeoutError` after `timeout` seconds.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        seen = None
        while True:
            hold_s = max(0.0, min(0.5 if progress else 20.0, deadline - time.monotonic()))
            clearing = _clearing(self._request("GET", _path(clearing_id), params={"wait": round(hold_s, 3)}))
            if progress and clearing != seen:
                progress(seen := clearing)
            if clearing.status == "succeeded":
                return clearing
            if clearing.ended:
                raise _error(clearing.error or {"code": "cancelled", "detail": "the clearing was cancelled"})
            if time.monotonic() >= deadline:
                raise TimeoutError(f"clearing {clearing_id} is still {clearing.status}")

    def result(self, clearing_id: str) -> Result:
        return Result(orjson.loads(self._request("GET", f"{_path(clearing_id)}/result").content))

    def compare(self, clearing_id: str, other_id: str) -> dict[str, Any]:
        """What changed from the first clearing's result to the other's."""
        path = f"{_path(clearing_id)}/compare/{quote(other_id, safe='')}"
        return orjson.loads(self._request("GET", path).content)

    def finish(self, clearing_id: str) -> Clearing:
        """Ask for the best schedule so far. `wait` returns once it is priced and audited."""
        return _clearing(self._request("POST", f"{_path(clearing_id)}/finish"))

    def cancel(self, clearing_id: str) -> Clearing:
        return _clearing(self._request("POST", f"{_path(clearing_id)}/cancel"))

    def _request(self, method: str, path: str, **details: Any) -> httpx.Response:
        pause, deadline = 0.25, None
        while True:
            try:
                response = self._http.request(method, path, **details)
            except httpx.TransportError as cause:
                self._reached |= not isinstance(cause, httpx.ConnectError | httpx.ConnectTimeout)
                error, delay, retry = self._unreachable(cause), pause, self._reached
            else:
                self._reached = True
                if response.is_success:
                    return response
                error, delay, retry = _refusal(response), _retry_after(response, pause), response.status_code in _BUSY
            deadline = deadline or time.monotonic() + self._retry_s
            if not retry or time.monotonic() + delay > deadline:
                raise error
            time.sleep(delay)
            pause = min(2 * pause, 4.0)

    def _unreachable(self, cause: httpx.TransportError) -> GridclearError:
        advice = "" if self._reached else " Start one with `gridclear serve`, or give another URL."
        return ServiceError(f"No service answers at {self.url} ({str(cause) or 'timed out'}).{advice}", "unreachable")


def verify_webhook(body: bytes, headers: Mapping[str, str], secret: str) -> dict[str, Any]:
    """The payload of a webhook whose raw `body` was signed with `secret` in the last five minutes.

    Raises `WebhookVerificationError` for any other.
    """
    payload: dict[str, Any] = Webhook(secret).verify(body, dict(headers))
    return payload


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise InputError([Problem("", "url", str(error))]) from None
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
        raise InputError([Problem("", "url", f"must look like {_DEFAULT_URL}")])
    return address


def _header(field: str, value: str) -> str:
    if not (value.isascii() and value.isprintable()) or value != value.strip():
        raise InputError([Problem("", field, "must be printable ASCII, with no space at either end")])
    return value


def _id(field: str, value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise InputError([Problem("", field, f"must be the id of a clearing, not a {type(value).__name__}")])


def _path(clearing_id: str) -> str:
    return f"/v1/clearings/{quote(clearing_id, safe='')}"


def _clearing(response: httpx.Response) -> Clearing:
    try:
        return Clearing.model_validate_json(response.content)
    except ValueError:
        raise _foreign(response) from None


def _foreign(response: httpx.Response) -> ServiceError:
    message = f"{response.url.host} answered {response.status_code} {response.reason_phrase}, but not as gridclear does"
    return ServiceError(message, "bad_response", response.status_code)


def _retry_after(response: httpx.Response, otherwise: float) -> float:
    seconds = response.headers.get("Retry-After", "")
    return max(float(seconds), otherwise) if seconds.isdecimal() else otherwise


def _refusal(response: httpx.Response) -> GridclearError:
    try:
        problem = response.json()
    except ValueError:
        return _foreign(response)
    if not isinstance(problem, dict) or "code" not in problem:
        return _foreign(response)
    return _error(problem, response.status_code)


def _error(problem: Mapping[str, Any], status: int | None = None) -> GridclearError:
    """The engine's own error for a problem document, where there is one."""
    code, message = problem["code"], problem.get("detail") or problem.get("message") or problem["code"]
    if code == InfeasibleError.code:
        return InfeasibleError(message, problem.get("diagnosis") or ())
    if code == NoScheduleError.code:
        return NoScheduleError(message)
    if code in (InputError.code, TooLargeError.code) or status in (400, 413, 422):
        problems = [Problem(p["element"], p["field"], p["cause"]) for p in problem.get("errors") or ()]
        return (TooLargeError if code == TooLargeError.code else InputError)(problems or [Problem("", "", message)])
    if status == 401:
        message += " (the client reads its key from GRIDCLEAR_API_KEY)"
    return ServiceError(message, code, status)
