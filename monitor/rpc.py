"""JSON-RPC 2.0 (https://www.jsonrpc.org/specification), apart from any transport."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

from pydantic_core import from_json, to_json

from monitor.errors import UserError

LARGEST_REQUEST_BYTES = 1 << 16
LARGEST_BATCH = 100
LARGEST_BATCH_REPLY_BYTES = 1 << 24

Call = Callable[[str, Any], Any]


class Code(IntEnum):
    NOT_JSON = -32700
    BAD_REQUEST = -32600
    UNKNOWN_METHOD = -32601
    BAD_PARAMETERS = -32602
    INTERNAL = -32603
    UNAVAILABLE = -32000
    BUSY = -32001


class QueryError(UserError):
    """A query that was refused or failed, with its JSON-RPC error `code`."""

    def __init__(self, code: int, message: str):
        super().__init__(message)
        self.code = int(code)

    def document(self) -> dict[str, Any]:
        return {"error": {"code": self.code, "message": str(self)}}


def encode(document: Any) -> bytes:
    """Strict JSON, several times faster than the standard library, which holds the GIL meanwhile."""
    return to_json(document, inf_nan_mode="null")


def decode(body: bytes) -> Any:
    if len(body) > LARGEST_REQUEST_BYTES:
        raise QueryError(Code.BAD_REQUEST, f"a request may have at most {LARGEST_REQUEST_BYTES} bytes")
    try:
        return from_json(body, allow_inf_nan=False)
    except ValueError as error:
        raise QueryError(Code.NOT_JSON, f"not valid JSON: {error}") from None


def answer(request: Any, call: Call) -> bytes:
    """The reply to a decoded request or batch. Notifications get none, so it may be empty."""
    if not isinstance(request, list):
        return _answer_one(request, call)
    if not 0 < len(request) <= LARGEST_BATCH:
        return failure(QueryError(Code.BAD_REQUEST, f"a batch holds 1 to {LARGEST_BATCH} requests"))
    replies, room = [], LARGEST_BATCH_REPLY_BYTES
    for each in request:
        if reply := _answer_one(each, call if room > 0 else _no_room):
            replies.append(reply)
            room -= len(reply)
    return b"[%s]" % b",".join(replies) if replies else b""


def failure(error: QueryError, id: Any = None) -> bytes:
    return encode({"jsonrpc": "2.0", "id": id, **error.document()})


def _answer_one(request: Any, call: Call) -> bytes:
    fields = request if isinstance(request, dict) else {}
    id, method, params = fields.get("id"), fields.get("method"), fields.get("params")
    if isinstance(id, bool | list | dict):
        return failure(QueryError(Code.BAD_REQUEST, "id should be a number or text"))
    if fields.get("jsonrpc") != "2.0" or not isinstance(method, str):
        example = '{"jsonrpc": "2.0", "id": 1, "method": "life"}'
        return failure(QueryError(Code.BAD_REQUEST, f"a request looks like {example}"), id)
    if not isinstance(params, dict | list | None):
        return failure(QueryError(Code.BAD_REQUEST, "params should be an object or an array"), id)
    try:
        result = call(method, params or {})
    except QueryError as error:
        return failure(error, id) if "id" in fields else b""
    return encode({"jsonrpc": "2.0", "id": id, "result": result}) if "id" in fields else b""


def _no_room(method: str, params: Any) -> Any:
    raise QueryError(Code.BUSY, "the reply to this batch is too large; send fewer requests at once")
