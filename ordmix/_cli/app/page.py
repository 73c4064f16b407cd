"""The server. The page sends its actions in order, and gets the regions that have changed."""

import mimetypes
import secrets
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from ordmix._cli.app.drawing import Drawer, frame
from ordmix._cli.app.workspace import Workspace

_MOST_VIEWS = 30


class _Page:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._drawer = Drawer(None)
        self._views: dict[str, dict[str, str]] = {}  # what a tab may be showing, by its token
        self._n_done: dict[str, int] = {}  # each tab's actions so far

    async def open(self, _: Request) -> Response:
        with self._workspace.lock:
            self._workspace.lay_out()
        return HTMLResponse(frame())

    async def upload(self, request: Request) -> Response:
        workspace = self._workspace
        path = workspace.new_path(request.query_params["name"])
        try:
            with path.open("wb") as file:
                async for chunk in request.stream():
                    file.write(chunk)
        except (OSError, ClientDisconnect) as error:
            path.unlink(missing_ok=True)
            return Response(f"The file could not be stored: {error}", 507)
        workspace.notices = []
        opener = workspace.load if "choices" in request.query_params else workspace.open
        workspace.worker.add("Reading the file", partial(opener, path))
        return Response()

    def _carry_out(self, tab: str, n_before: int, actions: list[dict[str, Any]]) -> bool:
        """Do the actions that follow a tab's first ``n_before``, and return whether all were taken.

        A tab that lost a reply sends them again, and those that were done are then passed over.
        """
        n_repeated = max(self._n_done.get(tab, 0) - n_before, 0)
        self._n_done[tab] = n_before + len(actions)
        accepted = [self._workspace.act(tab, action) for action in actions[n_repeated:]]
        return all(accepted)

    async def sync(self, request: Request) -> Response:
        message = await request.json()
        workspace = self._workspace
        with workspace.lock:
            accepted = self._carry_out(message["tab"], message["before"], message["actions"])
            workspace.look_at_the_run()
            # This comes before the regions are drawn, which must not be older than it.
            is_busy = bool(workspace.worker.titles)
            ready = workspace.downloads.pop(message["tab"], [])
            return JSONResponse(
                {
                    **self._changes(message["view"] if accepted else ""),
                    "file": workspace.state and workspace.state.table.id,
                    "result": workspace.result and workspace.result.id,
                    "busy": is_busy,
                    "running": bool(workspace.run),
                    "downloads": [f"files/{x.parent.name}/{quote(x.name)}" for x in ready],
                }
            )

    def _changes(self, token: str) -> dict[str, Any]:
        """Return the regions that differ from the view of this token, and the new view's token."""
        state = self._workspace.state
        table = state.table if state else None
        if table is not self._drawer.table:
            self._drawer = Drawer(table)
        regions = self._drawer.regions(self._workspace)
        shown = self._views.get(token, {})
        if regions == shown:
            return {"view": token, "regions": []}
        if regions["questions"] != shown.get("questions"):  # drawing those empties the cards
            shown = {}
        token = secrets.token_hex(8)
        self._views = dict([*self._views.items(), (token, regions)][-_MOST_VIEWS:])
        changed = [(name, html) for name, html in regions.items() if html != shown.get(name)]
        return {"view": token, "regions": changed}


def make_app(workspace: Workspace) -> Starlette:
    # Windows' registry may call these plain text, which a browser would refuse to run or apply.
    for kind, ending in (("text/javascript", ".js"), ("text/css", ".css"), ("text/html", ".html")):
        mimetypes.add_type(kind, ending)
    page = _Page(workspace)
    return Starlette(
        routes=[
            Route("/", page.open),
            Route("/sync", page.sync, methods=["POST"]),
            Route("/upload", page.upload, methods=["POST"]),
            Mount("/assets", StaticFiles(directory=Path(__file__).parent / "assets")),
            Mount("/files", StaticFiles(directory=workspace.public)),
        ]
    )
