"""Completes the OpenAPI document with what the routes' signatures cannot say.

Cases and options are read in a helper process, not by FastAPI, so their schemas are added here; so are
the problem documents and the webhook.
"""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.schemas import ClearingEvent, Problem, Submission
from gridclear.conversion import Conversion
from gridclear.options import Options
from workers.webhooks.messages import WebhookMessage

Json = dict[str, Any]

_PROBLEMS = {
    "401": "The key is missing or wrong (`unauthorized`).",
    "403": "Another website made the request (`cross_site`).",
    "404": "There is no such clearing or template, or no such part of it (`not_found`).",
    "409": "The clearing's status does not allow it (`no_result`, `not_ended`, `already_ended`).",
    "413": "Past a size limit (`too_large`).",
    "422": "The input cannot be used (`invalid_input`, `callback_refused`, `idempotency_conflict`).",
    "429": "The queue is full (`queue_full`). See `Retry-After`.",
    "503": "Try again shortly (`store_unavailable`, `interrupted`, `no_worker`). See `Retry-After`.",
}
_CASE_ROUTES = {"/v1/clearings": ("409", "413", "429"), "/v1/cases/validate": ("413",)}
_FILES = {
    "case": "The case or the grid, in any format.",
    "load_profile": "A table of load by period, for a grid that has none.",
    "unit_data": "A table of its units' offers, ramps, minimum times and start-up costs.",
}
_SUBMIT_FIELDS = {
    "callback_url": {"type": "string", "description": "Where to send a webhook when the clearing ends."},
    "name": {"type": "string", "description": "A name for a case that has none of its own."},
    "after": {"type": "string", "description": "A succeeded clearing to take the initial state from."},
    "after_period": {"type": "integer", "description": "Its period to follow on from."},
    "day_ahead": {"type": "string", "description": "A succeeded clearing to clear this case against, in real time."},
}


def _ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _parameter(place: str, name: str, description: str, schema: Json | None = None) -> Json:
    return {"name": name, "in": place, "description": description, "schema": schema or {"type": "string"}}


def complete(document: Json) -> Json:
    models = (Submission, Problem, ClearingEvent, WebhookMessage)
    _, found = models_json_schema([(m, "validation") for m in models], ref_template="#/components/schemas/{model}")
    schemas = found["$defs"] | document["components"]["schemas"]
    unused = ("HTTPValidationError", "ValidationError")
    document["components"]["schemas"] = {name: schemas[name] for name in sorted(schemas) if name not in unused}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            _add_problems(path, method, operation)
            if "security" in operation:
                operation["security"].append({})  # a server with no keys asks for none
    _describe_intake(document["paths"]["/v1/cases/validate"]["post"], {})
    _describe_submit(document["paths"]["/v1/clearings"]["post"])
    document["webhooks"] = {"clearingEnded": {"post": _webhook()}}
    return document


def _add_problems(path: str, method: str, operation: Json) -> None:
    statuses = ["403"]
    if path.startswith("/v1/"):
        statuses += ["401", "422", "503"]
    if path == "/readyz":
        statuses.append("503")
    if "{id}" in path:
        statuses += ["404", "409", "413"]
    if "{name}" in path:
        statuses += ["404"]
    if method == "post":
        statuses += _CASE_ROUTES.get(path, ())
    if "422" in operation["responses"]:
        statuses.append("422")
    content = {"application/problem+json": {"schema": _ref("Problem")}}
    operation["responses"] |= {status: {"description": _PROBLEMS[status], "content": content} for status in statuses}
    operation["responses"] = dict(sorted(operation["responses"].items()))


def _fields(*models: type[BaseModel]) -> dict[str, Json]:
    """The schema of each field as a query or a form gives it, which is never null."""
    fields = {name: schema for model in models for name, schema in model.model_json_schema()["properties"].items()}
    return {
        name: schema["anyOf"][0] | {"description": schema["description"]} if "anyOf" in schema else schema
        for name, schema in fields.items()
    }


def _describe_intake(operation: Json, others: dict[str, Json]) -> None:
    fields = _fields(Options, Conversion) | others
    described = [_parameter("query", name, schema["description"], schema) for name, schema in fields.items()]
    operation["parameters"] = operation.get("parameters", []) + described
    files = {name: {"type": "string", "format": "binary", "description": text} for name, text in _FILES.items()}
    operation["requestBody"] = _case_body({"type": "object", "required": ["case"], "properties": files | fields})


def _case_body(form: Json) -> Json:
    return {
        "required": True,
        "description": "A file's format is told from its content. The other fields of a form are those of the query.",
        "content": {
            "application/json": {"schema": {"anyOf": [_ref("Submission"), _ref("CaseDocument")]}},
            "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
            "multipart/form-data": {"schema": form},
        },
    }


def _describe_submit(operation: Json) -> None:
    _describe_intake(operation, _SUBMIT_FIELDS)
    operation["responses"]["202"]["headers"] = {
        "Location": {"description": "The clearing.", "schema": {"type": "string"}},
        "Idempotent-Replayed": {"description": "Present if an earlier request made it.", "schema": {"type": "string"}},
    }


def _webhook() -> Json:
    headers = {
        "webhook-id": "The same at every attempt: use it to drop duplicates.",
        "webhook-timestamp": "The time of this attempt, in seconds since 1970.",
        "webhook-signature": "`v1,` and the base64 HMAC-SHA256 of `id.timestamp.body`.",
    }
    return {
        "summary": "A clearing has ended",
        "description": "Sent to `callback_url` at least once, signed as Standard Webhooks describes.",
        "operationId": "clearing_ended",
        "parameters": [_parameter("header", name, text) | {"required": True} for name, text in headers.items()],
        "requestBody": {"required": True, "content": {"application/json": {"schema": _ref("WebhookMessage")}}},
        "responses": {
            "2XX": {"description": "Delivered."},
            "410": {"description": "Do not try again."},
            "default": {"description": "Tried again later. A redirect is not followed."},
        },
    }
