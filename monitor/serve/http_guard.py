"""What every HTTP request passes first: the rate, the token, and the checks against other web sites."""

import asyncio
import base64
import hmac
import ipaddress
import re
import socket
from pathlib import Path
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from acquisition.text_encoding import decode
from monitor.errors import UserError
from monitor.rpc import Code, QueryError, encode
from monitor.serve.pace import Pace
from monitor.settings.serve import ServeSettings

# In another site's frame, an operator could be led to click Acknowledge unawares.
SAFETY_HEADERS = {"X-Frame-Options": "DENY", "X-Content-Type-Options": "nosniff"}
# Basic makes a browser ask for the token itself, so the page needs no login and no cookie.
CHALLENGE = {"WWW-Authenticate": 'Basic realm="bladelife: give the token as the password"'}


def error_response(
    status: int, message: str, code: int = Code.BAD_REQUEST, headers: dict[str, str] | None = None
) -> Response:
    return Response(encode(QueryError(code, message).document()), status, headers, "application/json")


class Guard:
    def __init__(self, app: ASGIApp, settings: ServeSettings, pace: Pace):
        self._app = app
        self._pace = pace
        self._token = _read_token(settings.token_file) if settings.token_file else None
        self._names = {name.lower() for name in ("localhost", socket.gethostname(), *settings.host_names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        client = (scope.get("client") or [""])[0]

        async def send_counted(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(SAFETY_HEADERS)
            self._pace.sent(client, len(message.get("body", b"")))
            await send(message)

        wait_s = self._pace.wait_s(client)
        if wait_s is None:
            refusal: Response | None = error_response(
                429, "too many requests", Code.BUSY, {"Retry-After": "5"}
            )
        else:
            await asyncio.sleep(wait_s)
            refusal = self._refusal(scope["method"], Headers(scope=scope))
        await (refusal or self._app)(scope, receive, send_counted)

    def _refusal(self, verb: str, headers: Headers) -> Response | None:
        if self._token is None:
            if not self._is_ours(headers.get("host", "localhost")):
                return error_response(
                    403, "unknown host name; if it is this server's, add it to serve.host_names"
                )
        elif not hmac.compare_digest(_offered_token(headers), self._token):
            return error_response(
                401, "a token is needed: send `Authorization: Bearer TOKEN`", headers=CHALLENGE
            )
        if verb in ("GET", "HEAD"):
            return None
        if self._from_another_site(headers):
            return error_response(403, "another web site may not send this")
        # A page of another site cannot send this type without leave, which is never given.
        if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            return error_response(415, "send `Content-Type: application/json`")
        return None

    def _is_ours(self, host: str) -> bool:
        """A site that points its own name at this server (DNS rebinding) still sends that name."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name) is not None
        except ValueError:
            return False

    def _from_another_site(self, headers: Headers) -> bool:
        origin, site = headers.get("origin"), headers.get("sec-fetch-site")
        if site is not None:
            return site != "same-origin"
        return origin is not None and origin.partition("://")[2].lower() != headers.get("host", "").lower()


def _offered_token(headers: Headers) -> bytes:
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode()
    try:
        return base64.b64decode(credentials).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _read_token(path: Path) -> bytes:
    try:
        token = decode(path.read_bytes()).strip()
    except OSError as error:
        raise UserError(f"{path}: cannot read serve.token_file: {error.strerror}") from error
    except ValueError:
        token = ""
    if not re.fullmatch(r"[!-~]{16,1000}", token):
        raise UserError(
            f"{path}: a token is one line of 16 or more ASCII characters, with no spaces; "
            "`bladelife keygen NAME --kind token` makes one"
        )
    return token.encode()
