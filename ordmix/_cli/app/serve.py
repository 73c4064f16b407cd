"""Starting the app on the loopback address, and leaving nothing behind."""

import secrets
import signal
import socket
import sys
import tempfile
import threading
import warnings
import webbrowser
from contextlib import suppress
from functools import partial
from pathlib import Path

import uvicorn

from ordmix._cli.app.guard import Guard
from ordmix._cli.app.page import make_app
from ordmix._cli.app.workspace import Workspace
from ordmix._fitting.estimation.compiling import start_helper
from ordmix._options import check_whole


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", check_whole("--port", port, 0, 65535)))
    except OSError as error:
        raise ValueError(f"Port {port} cannot be used: {error.strerror}. Choose another.") from None


class _Server(uvicorn.Server):
    """It stops between requests, since uvicorn would catch an exit from within one."""

    def __init__(self, config: uvicorn.Config, stopped: threading.Event) -> None:
        super().__init__(config)
        self._stopped = stopped

    async def on_tick(self, counter: int) -> bool:
        return self._stopped.is_set() or await super().on_tick(counter)


def serve(file: str | None, port: int, *, browser: bool) -> None:
    """Run the app until it is interrupted, with any ``file`` open."""
    if file:
        Path(file).expanduser().stat()  # a mistyped name is told in the shell
    warnings.simplefilter("ignore")  # the page says them
    stopped = threading.Event()
    for name in ("SIGTERM", "SIGHUP"):  # so that the folder is removed then too
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stopped.set())
    with (
        _listener(port) as listener,
        tempfile.TemporaryDirectory(prefix="ordmix-", ignore_cleanup_errors=True) as folder,
    ):
        key = secrets.token_urlsafe(24)
        # They compile while the columns are checked.
        for parts in (["boxes", "rough boxes"], ["small", "pairs"]):
            start_helper(*parts)
        workspace = Workspace(Path(folder))
        try:
            if file:
                path = Path(file).expanduser().resolve()
                workspace.worker.add("Reading the file", partial(workspace.open, path))
            address = f"http://127.0.0.1:{listener.getsockname()[1]}/{key}/"
            print(address, flush=True)
            print("Open that address in a browser. Ctrl-C stops the app.", file=sys.stderr)
            if browser:
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
            config = uvicorn.Config(
                Guard(make_app(workspace), key),
                log_level="error",
                timeout_graceful_shutdown=1,
                ws="none",
                lifespan="off",
            )
            with suppress(KeyboardInterrupt):
                _Server(config, stopped).run([listener])
        finally:
            workspace.close()
