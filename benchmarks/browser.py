"""Starting the app, and driving it in Chromium as a user would."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import expect

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
_PATIENCE = int(os.environ.get("ORDMIX_BROWSER_SECONDS", 150)) * 1000  # less, to debug a test
expect.set_options(timeout=_PATIENCE)


@contextmanager
def running(*arguments):
    """Its address. It must stop quietly, and leave nothing behind."""
    with TemporaryDirectory() as private:
        with subprocess.Popen(
            [sys.executable, "-m", "ordmix", "app", "--no-browser", *map(str, arguments)],
            env=os.environ | {"TMPDIR": private},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                yield process.stdout.readline().strip()
            finally:
                process.terminate()
            assert "Traceback" not in process.stderr.read()
        assert not list(Path(private).iterdir())


@contextmanager
def visiting(browser, address, width=1280):
    """A page that logs no error, and asks nothing of anybody else."""
    with browser.new_context(viewport={"width": width, "height": 720}) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(_PATIENCE)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: line.type != "error" or faults.append(line.text))
        page.on("request", lambda x: x.url.startswith((address, "data:")) or faults.append(x.url))
        page.goto(address)
        settle(page)
        yield page
        assert (faults, page.title()) == ([], "ordmix"), faults


def settle(page):
    expect(page.locator("body.waiting")).to_have_count(0)


def press(page, name):
    page.get_by_role("button", name=name).first.focus()
    page.keyboard.press("Enter")
    settle(page)


def choose(page, **labels):
    for name, label in labels.items():
        page.select_option(f"#set-{name}, #add-{name}", label=label)
        for button in page.locator(f"form:has(#add-{name}) button").all():
            button.click()
    settle(page)


def upload(page, path, control="#upload"):
    page.set_input_files(control, path)
    settle(page)


def question(page, name):
    return page.locator(f""".item[data-columns='["{name}"]']""")


def analyse(page):
    page.click("#run")
    settle(page)
    expect(page.locator("#cancel")).to_have_count(0)
    settle(page)
    expect(page.locator("#notices")).to_have_text("")
    return page.frame_locator("#report").locator("body")


def fetch(page, name):
    with page.expect_download() as download:
        page.locator(f'[id="get-{name}"]' if name else "[data-do=save]").click()
    download.value.save_as(path := Path(download.value.suggested_filename))
    return path
