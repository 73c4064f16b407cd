"""The server. The page sends its actions in order, and gets the regions that have changed."""

import mimetypes
import secrets
from pathlib import Path
from typing import Any
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from ordmix._cli.app.desk import Desk
from ordmix._cli.app.drawing import Drawer, frame

_MOST_VIEWS = 30


class _Page:
    def __init__(self, desk: Desk) -> None:
        self._desk, self._drawer = desk, Drawer(None)
        self._views: dict[str, dict[str, str]] = {}  # what a tab may be showing, by its token

    async def open(self, _: Request) -> Response:
        with self._desk.lock:
            self._desk.lay_out()
        return HTMLResponse(frame())

    async def upload(self, request: Request) -> Response:
        desk, path = self._desk, self._desk.new_path(request.query_params["name"])
        try:
            with path.open("wb") as file:
                async for chunk in request.stream():
                    file.write(chunk)
        except (OSError, ClientDisconnect) as error:
            path.unlink(missing_ok=True)
            return Response(f"The file could not be stored: {error}", 507)
        desk.notices = []
        desk.later(
            "Reading the file", desk.load if "choices" in request.query_params else desk.open, path
        )
        return Response()

    async def sync(self, request: Request) -> Response:
        message, desk = await request.json(), self._desk
        with desk.lock:
            accepted = [desk.act(message["tab"], action) for action in message["actions"]]
            desk.look_at_the_run()
            ready = desk.downloads.pop(message["tab"], [])
            return JSONResponse(
                {
                    **self._changes(message["view"] if all(accepted) else ""),
                    "file": desk.state and desk.state.table.id,
                    "result": desk.result and desk.result.id,
                    "busy": bool(desk.tasks),
                    "running": bool(desk.run),
                    "downloads": [f"files/{x.parent.name}/{quote(x.name)}" for x in ready],
                }
            )

    def _changes(self, token: str) -> dict[str, Any]:
        table = self._desk.state.table if self._desk.state else None
        if table is not self._drawer.table:
            self._drawer = Drawer(table)
        regions, shown = self._drawer.regions(self._desk), self._views.get(token, {})
        if regions == shown:
            return {"view": token, "regions": []}
        if regions["questions"] != shown.get("questions"):
            shown = {}
        token = secrets.token_hex(8)
        self._views = dict([*self._views.items(), (token, regions)][-_MOST_VIEWS:])
        return {"view": token, "regions": [x for x in regions.items() if x[1] != shown.get(x[0])]}


def make_app(desk: Desk) -> Starlette:
    # Windows' registry may call these plain text, which a browser would refuse to run or apply.
    for kind, ending in (("text/javascript", ".js"), ("text/css", ".css"), ("text/html", ".html")):
        mimetypes.add_type(kind, ending)
    page = _Page(desk)
    return Starlette(
        routes=[
            Route("/", page.open),
            Route("/sync", page.sync, methods=["POST"]),
            Route("/upload", page.upload, methods=["POST"]),
            Mount("/assets", StaticFiles(directory=Path(__file__).parent / "assets")),
            Mount("/files", StaticFiles(directory=desk.public)),
        ]
    )
