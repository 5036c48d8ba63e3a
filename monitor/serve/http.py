"""HTTP: the query methods, the metrics and the dashboard."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
import uvicorn
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from monitor import rpc
from monitor.errors import UserError
from monitor.records.values import Json
from monitor.rpc import Code, QueryError
from monitor.serve import dashboard, metrics
from monitor.serve.http_guard import Guard, error_response
from monitor.serve.listening import listen
from monitor.serve.pace import Pace
from monitor.serve.queries import METHODS, Queries
from monitor.settings.serve import Address, ServeSettings

MOST_CONNECTIONS = 256
WORKERS = 3
NOT_CACHED = {"Cache-Control": "no-store"}
STATUSES: dict[int, int] = {
    Code.UNKNOWN_METHOD: 404,
    Code.INTERNAL: 500,
    Code.UNAVAILABLE: 503,
    Code.BUSY: 429,
}


def application(queries: Queries) -> Starlette:
    workers, scraper = anyio.CapacityLimiter(WORKERS), anyio.CapacityLimiter(1)

    async def api(request: Request) -> Response:
        name = request.path_params["method"]
        method = METHODS.get(name)
        verb = "POST" if method and method.writes else "GET"
        if method and request.method.replace("HEAD", "GET") != verb:
            return error_response(405, f"{name} takes {verb}", headers={"Allow": verb})
        try:
            params = await _posted(request) if verb == "POST" else dict(request.query_params)
            if method and method.slow:
                result = await anyio.to_thread.run_sync(queries.call, name, params, limiter=workers)
            else:
                result = queries.call(name, params)
        except QueryError as error:
            return error_response(STATUSES.get(error.code, 400), str(error), error.code)
        return Response(rpc.encode(result), media_type="application/json", headers=NOT_CACHED)

    async def scrape(request: Request) -> Response:
        text = await anyio.to_thread.run_sync(metrics.exposition, queries.latest.snapshot(), limiter=scraper)
        return Response(text, media_type=metrics.MEDIA_TYPE, headers=NOT_CACHED)

    return Starlette(
        routes=[
            Route("/api/{method}", api, methods=["GET", "POST"]),
            Route("/metrics", scrape),
            *dashboard.routes(),
        ]
    )


async def _posted(request: Request) -> Json:
    body = b""
    try:
        async for part in request.stream():
            body += part
            if len(body) > rpc.LARGEST_REQUEST_BYTES:
                break
    except ClientDisconnect:
        raise QueryError(Code.BAD_REQUEST, "the request was cut short") from None
    params = rpc.decode(body)
    if not isinstance(params, dict):
        raise QueryError(Code.BAD_REQUEST, "the body should be a JSON object of parameters")
    return params


@asynccontextmanager
async def serve_http(settings: ServeSettings, address: Address, queries: Queries) -> AsyncIterator[str]:
    config = uvicorn.Config(
        Guard(application(queries), settings, Pace(settings.requests_per_s)),
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MOST_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )
    config.load()
    config.ssl = _tls(settings)
    server = uvicorn.Server(config)
    with listen("http", address) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        try:
            yield f"{'https' if config.ssl else 'http'}://{_bound(listener)}"
        finally:
            server.should_exit = True
            await serving


def _bound(listener: socket.socket) -> Address:
    return Address(*listener.getsockname()[:2])


def _tls(settings: ServeSettings) -> ssl.SSLContext | None:
    if settings.certificate is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # Without a password, an encrypted key would make OpenSSL ask at the terminal.
        context.load_cert_chain(settings.certificate, settings.private_key, password="")
    except OSError as error:
        raise UserError(
            f"cannot use {settings.certificate} with {settings.private_key}: {error.strerror}. "
            "serve.certificate and serve.private_key should be a matching pair of PEM files, "
            "with no passphrase."
        ) from error
    return context
