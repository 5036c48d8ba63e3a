"""The dashboard: static files that draw what the query methods give. The report uses them too."""

import base64
import re
from importlib.util import find_spec
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

STATIC = Path(__file__).parent / "static"
# Windows takes media types from its registry, where they are often wrong.
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
IMPORT = re.compile(r'from "\./([\w-]+\.js)"')


def files() -> dict[str, Path]:
    """By name. plotly.js comes from the installed package, since plants are offline."""
    plotly = find_spec("plotly")
    assert plotly is not None and plotly.origin is not None
    own = {path.name: path for path in STATIC.iterdir() if path.suffix in MEDIA_TYPES}
    return own | {"plotly.min.js": Path(plotly.origin).parent / "package_data" / "plotly.min.js"}


def inlined_modules(entry: str) -> dict[str, str]:
    """A module and all that it imports as data: URLs, for the import map of a page that stands alone."""
    modules: dict[str, str] = {}
    waiting = [entry]
    while waiting:
        if (name := waiting.pop()) not in modules:
            source = (STATIC / name).read_text(encoding="utf-8")
            waiting += IMPORT.findall(source)
            # Nothing can be relative to a data: URL, so imports go by their names in the map.
            encoded = base64.b64encode(IMPORT.sub(r'from "\1"', source).encode()).decode()
            modules[name] = f"data:text/javascript;base64,{encoded}"
    return modules


def routes() -> list[Route]:
    known = files()

    async def serve(request: Request) -> Response:
        path = known.get(request.path_params.get("name", "index.html"))
        if path is None:
            return Response("There is no such file.", 404, media_type="text/plain")
        caching = "no-cache" if path.parent == STATIC else "private, max-age=86400"
        headers = {"Content-Security-Policy": POLICY, "Cache-Control": caching}
        return FileResponse(path, media_type=MEDIA_TYPES[path.suffix], headers=headers)

    return [Route("/", serve), Route("/static/{name}", serve)]
