"""The page, on Shiny. Each control sends an action, and gets back the regions that it changed."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jinja2
from shiny import App, Inputs, Outputs, Session, reactive, ui

from ordmix._cli.app.desk import EXAMPLES, Desk
from ordmix._cli.app.guard import MOST_BYTES, TOO_LARGE
from ordmix._data.answers.keys import answer_key
from ordmix._data.files.data_files import ENDINGS
from ordmix._options import plural, shortened
from ordmix._report.page import scale_shades

_HERE = Path(__file__).parent
_ACTIONS = """example reread reshape tick move reverse confirm blank kind role clusters
    save_codebook start cancel name download"""
_POLL_SECONDS = 0.5


def _macros() -> Any:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"key": answer_key, "plural": plural, "shortened": shortened}
    environment.globals |= {"shades": scale_shades, "examples": EXAMPLES, "endings": ENDINGS}
    return environment.from_string((_HERE / "regions.html").read_text("utf-8")).module


def _regions(macros: Any, desk: Desk) -> dict[str, str]:
    """By the id of their element; those that hold others come first."""
    regions = {name: getattr(macros, name)(desk) for name in ("reading", "columns", "options")}
    for k in range(len(desk.choices.cards) if desk.choices else 0):
        regions[f"card-{k}"] = macros.card(desk, k)
    regions |= {name: getattr(macros, name)(desk) for name in ("notice", "status", "result")}
    regions["progress"] = macros.progress(desk)
    return {name: str(html) for name, html in regions.items()}


def _layout(macros: Any) -> Any:
    return ui.page_bootstrap(
        ui.head_content(
            ui.tags.link(rel="icon", href="data:,"),
            ui.tags.link(rel="stylesheet", href="assets/page.css"),
            ui.tags.script(src="assets/page.js", defer=True),
        ),
        ui.HTML(
            macros.frame(
                str(ui.input_file("upload", "Drop a file here, or choose one", width="100%")),
                str(ui.input_file("codebook", "Load a saved codebook", accept=".csv")),
                MOST_BYTES,
                TOO_LARGE,
            )
        ),
        title="ordmix",
        lang="en",
    )


def make_app(desk: Desk) -> App:
    macros, clerk = _macros(), ThreadPoolExecutor(1)  # one thread alone touches the desk

    def server(inputs: Inputs, _: Outputs, session: Session) -> None:
        shown: dict[str, str] = {}

        def work(action: str | None, arguments: list[Any]) -> dict[str, Any]:
            file = desk.attempt(getattr(desk, action), *arguments) if action else None
            regions = _regions(macros, desk)
            if regions["columns"] != shown.get("columns"):
                shown.clear()
            changed = {name: html for name, html in regions.items() if html != shown.get(name)}
            shown.update(regions)
            link = file and f"files/{file.relative_to(desk.public).as_posix()}"
            return {"regions": list(changed.items()), "download": link, "action": action}

        async def act(action: str | None, *arguments: Any) -> None:
            loop = asyncio.get_running_loop()
            update = await loop.run_in_executor(clerk, work, action, list(arguments))
            await session.send_custom_message("update", update)

        @reactive.effect
        async def _show() -> None:
            await act(None)

        @reactive.effect
        @reactive.event(inputs.action)
        async def _obey() -> None:
            action, *arguments = inputs.action()
            if action in _ACTIONS.split():
                await act(action, *arguments)

        @reactive.effect
        @reactive.event(inputs.upload)
        async def _read() -> None:
            await act("upload", inputs.upload()[0]["datapath"], inputs.upload()[0]["name"])

        @reactive.effect
        @reactive.event(inputs.codebook)
        async def _load() -> None:
            await act(
                "load_codebook", inputs.codebook()[0]["datapath"], inputs.codebook()[0]["name"]
            )

        async def watch() -> None:
            while True:
                await asyncio.sleep(_POLL_SECONDS)
                if (run := desk.run) and not run.done:
                    regions = [("progress", str(macros.progress(desk)))]
                    await session.send_custom_message("update", {"regions": regions})
                elif run or shown.get("progress", "").strip():  # another tab may have ended it
                    await act("finish" if run else None)

        watcher = asyncio.create_task(watch())

        @session.on_ended
        def _stop() -> None:
            watcher.cancel()

    assets = {"/assets": _HERE / "assets", "/files": desk.public}
    return App(_layout(macros), server, static_assets=assets)
