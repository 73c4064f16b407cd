"""How soon the app shows a click, on a file of 500 columns. It needs Chromium and Playwright."""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import main, publish

# From the press itself to the first frame that is drawn after it.
_WATCH = """() => {
  window.delays = [];
  const note = (event) => setTimeout(() => delays.push(performance.now() - event.timeStamp));
  document.addEventListener("click", (event) => requestAnimationFrame(() => note(event)), true);
}"""
_FIND = """(row) => {
  row.scrollIntoView({ block: "center" });
  return row.querySelector("input").getBoundingClientRect().toJSON();
}"""


def wide_file(n_grids: int = 50, n_rows: int = 1000) -> pd.DataFrame:
    """500 five-point questions, in grids that each have a trait."""
    rng = np.random.default_rng(0)
    sizes = [len(grid) for grid in np.array_split(range(500), n_grids)]
    traits = rng.normal(size=(n_rows, n_grids)).repeat(sizes, axis=1)
    latent = traits + rng.normal(size=(n_rows, 500))
    names = [f"g{grid}_{k + 1}" for grid, size in enumerate(sizes) for k in range(size)]
    return pd.DataFrame(np.digitize(latent, [-1.5, -0.5, 0.5, 1.5]) + 1, columns=names)


def click_quickly(page: Any, n_clicks: int, pause: float) -> tuple[list[str], list[float]]:
    """Untick questions, with no wait for the app. Their names, and each one's delay in seconds."""
    rows = page.locator(".item:has(:checked)").element_handles()[:n_clicks]
    names = [json.loads(row.get_attribute("data-columns"))[0] for row in rows]
    page.evaluate(_WATCH)
    start = time.monotonic()
    for k, row in enumerate(rows, 1):
        box = row.evaluate(_FIND)
        page.mouse.click(box["x"] + 5, box["y"] + 5)
        time.sleep(max(start + k * pause - time.monotonic(), 0))
    return names, [delay / 1000 for delay in page.evaluate("() => delays")]


def clicks() -> None:
    from playwright.sync_api import sync_playwright

    from benchmarks.browser import CHROMIUM, running, settle, visiting

    rows = []
    with sync_playwright() as playwright, TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        for n_grids in (50, 19, 1):
            wide_file(n_grids).to_csv(path := Path(folder) / "wide.csv", index=False)
            with running(path) as address, visiting(browser, address) as page:
                before = page.locator(".item :checked").count()
                delays = click_quickly(page, 30, 1 / 3)[1]
                settle(page)
                page.reload()
                settle(page)
                arrived = before - page.locator(".item :checked").count()
            facts = {"batteries": n_grids, "clicks": 30, "arrived": arrived}
            rows.append(facts | {"median seconds": np.median(delays), "longest": max(delays)})
    publish("speed-clicks", pd.DataFrame(rows))


if __name__ == "__main__":
    main({"clicks": clicks}, __doc__)
