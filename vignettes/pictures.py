"""Take the pictures of the app and of a report, on the simulated survey."""

import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

FIGURES = Path(__file__).resolve().parent.parent / "docs" / "figures"


def take(address: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 680})
        page.goto(address)
        page.get_by_text("a simulated survey").click()
        page.wait_for_selector("#respondents")
        page.screenshot(path=FIGURES / "app.png")
        page.click("#run")
        report = page.wait_for_selector("iframe", timeout=300_000).get_attribute("src")
        page.goto(f"{address}{report}")
        page.screenshot(path=FIGURES / "report.png")


if __name__ == "__main__":
    command = [sys.executable, "-m", "ordmix", "app", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as app:
        try:
            take(app.stdout.readline().strip() if app.stdout else "")
        finally:
            app.terminate()
