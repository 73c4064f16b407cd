"""The app, driven in Chromium as a user would drive it."""

import http.client
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import ordmix
from benchmarks import panels
from benchmarks.populations import questionnaire
from ordmix._cli.app.guard import MOST_BYTES
from ordmix._cli.app.wording import PAGE
from tests.helpers import as_text

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
WORDS = ["zilch", "dribs", "middling", "heaps", "oodles"]
MARKUP = '<img src=x onerror="document.title=1"> & =1+1'
expect.set_options(timeout=150_000)


@pytest.fixture
def app(tmp_path):
    (private := tmp_path / "private").mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "ordmix", "app", "--no-browser"],
        env=os.environ | {"TMPDIR": str(private)},
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield process.stdout.readline().strip()
        process.terminate()
    assert not list(private.iterdir())


@pytest.fixture
def page(app):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed, so the app is not driven")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page, faults = browser.new_page(viewport={"width": 1280, "height": 720}), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda x: x.url.startswith((app, "data:")) or faults.append(x.url))
        page.goto(app)
        page.wait_for_function("() => window.Shiny?.shinyapp?.isConnected()")
        yield page
        assert (faults, page.title()) == ([], "ordmix")


def press(page, name):
    page.get_by_role("button", name=name).first.focus()
    page.keyboard.press("Enter")
    expect(page.locator("body.waiting")).to_have_count(0)


def fetch(page, name):
    with page.expect_download(timeout=150_000) as download:
        page.locator(f'[id="get-{name}"]').click()
    download.value.save_as(name)
    return Path(name)


def test_from_an_upload_to_the_downloads(page, run):
    answers, groups = panels.grouped(0, False, 200)
    frame = as_text(answers, WORDS).rename(columns={"q0": MARKUP})
    frame.iloc[:9, 2] = "pass"
    frame.assign(country=groups.map({0: "north", 1: "south"})).to_csv("my data.csv", index=False)
    page.set_input_files("#upload", "my data.csv")
    expect(page.locator("#columns")).to_contain_text(MARKUP)
    expect(page.locator("#card-0 .stop")).to_contain_text("no evident order")
    press(page, "Analyse 8 questions")
    expect(page.locator("#notice")).to_contain_text("no evident order")

    page.get_by_label("pass means no answer").first.check()
    expect(page.locator("#card-0 summary")).to_contain_text("No answer: pass")
    press(page, "Move middling up")
    press(page, "Move zilch up")
    for _ in range(4):  # the focus follows the answer
        page.keyboard.press("Enter")
        expect(page.locator("body.waiting")).to_have_count(0)
    press(page, "This order is right")
    expect(page.locator("#card-0 .key")).to_have_text(WORDS)
    expect(page.locator("#card-0 .stop")).to_have_count(0)

    Path("bad.sav").write_bytes(b"$FL2" + bytes(300))
    page.set_input_files("#upload", "bad.sav")
    expect(page.locator("#notice")).to_contain_text(
        "Cannot read bad.sav. It is not a readable SPSS"
    )
    page.reload()
    expect(page.locator("#card-0 .key")).to_have_text(WORDS)

    page.select_option("#role-group", label="country")
    page.select_option("#clusters", "3")
    press(page, "Analyse 8 questions")
    report = page.frame_locator("iframe").locator("body")
    expect(report).to_contain_text("By country")
    expect(report).to_contain_text(MARKUP)
    expect(report).to_contain_text("No answer'pass'")
    for k, name in enumerate(["Keen, very", "=Torn", "<i>Cool"], 1):
        page.fill(f"#name-{k}", name)
    press(page, "Use these names")
    expect(report).to_contain_text("<i>Cool")
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 1280

    assert "Keen, very" in fetch(page, "report.html").read_text(encoding="utf-8")
    assert "Answers" in openpyxl.load_workbook(fetch(page, "tables.xlsx")).sheetnames
    assert ordmix.load(fetch(page, "model.json")).model.levels["q2"] == WORDS
    clusters = ordmix.read(fetch(page, "clusters.sav"))["cluster"].tolist()
    fetch(page, "codebook.csv")
    assert fetch(page, "analysis.py").read_text() == page.locator("#code").text_content()
    assert runpy.run_path("analysis.py")["clusters"].tolist() == clusters
    words = shlex.split(page.locator("#command").text_content())
    assert run(shlex.join(words[1:]))[0] == 0
    assert pd.read_csv("clusters.csv")["cluster"].str.lstrip("'").tolist() == clusters


def test_a_run_is_cancelled_and_the_choices_are_saved(page, tmp_path):
    questionnaire(4000, 60, 5).to_csv(tmp_path / "long.csv", index=False)
    page.set_input_files("#upload", tmp_path / "long.csv")
    page.locator("#item-0-0").uncheck()
    press(page, "Analyse 59 questions")
    expect(page.locator("#progress")).to_contain_text("models fitted")
    press(page, "Cancel")
    expect(page.locator("#notice")).to_have_text("The run was cancelled.")
    with page.expect_download() as download:
        press(page, "Save the codebook")
    download.value.save_as(tmp_path / "saved.csv")
    page.locator("#item-0-0").check()
    expect(page.locator("#run")).to_have_text("Analyse 60 questions")
    page.set_input_files("#codebook", tmp_path / "saved.csv")
    expect(page.locator("#run")).to_have_text("Analyse 59 questions")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    page.set_input_files("#upload", tmp_path / "huge.csv")
    expect(page.locator("#notice")).to_contain_text("larger than 500 MB")
    press(page, "ratings of biopsies")
    expect(page.locator("#run")).to_have_text("Analyse 9 questions")


def test_it_answers_only_to_its_key(app):
    address = urlsplit(app)

    def status(path, method="GET", **headers):
        connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
        try:
            connection.request(
                method, path, headers={k.replace("_", "-"): x for k, x in headers.items()}
            )
            return connection.getresponse().status
        finally:
            connection.close()

    socket = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec_WebSocket_Version": "13"}
    socket["Sec_WebSocket_Key"] = "A" * 22 + "=="
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[\w-]{32}/", app)
    assert (status(address.path), status(f"{address.path}websocket/", **socket)) == (200, 101)
    for wrong in ("/", f"/{'x' * 32}/", address.path[:-2] + "/"):
        assert status(wrong) == status(f"{wrong}assets/page.js") == 403
        assert status(f"{wrong}websocket/", **socket) == 403
    assert status(address.path, "POST", Content_Length=str(MOST_BYTES + 1)) == 413


def test_no_advice_in_the_page_is_python():
    frame = as_text(panels.grouped(0, False, 50)[0], ["a. b", "Don't. Stop", "c", "d", "e"])
    with pytest.raises(ValueError, match="nominal=") as error:
        ordmix.analyze(frame.rename(columns="Rate it. Item {}".format))
    text = PAGE(error.value)
    assert "=" not in text
    assert "'a. b', 'c', 'd', \"Don't. Stop\", 'e'. Check the answers' order" in text
