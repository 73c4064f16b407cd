"""The app in a browser."""

import http.client
import re
import runpy
from pathlib import Path
from urllib.parse import urlsplit

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import ordmix
from benchmarks import panels
from benchmarks.browser import (
    CHROMIUM,
    analyse,
    choose,
    fetch,
    press,
    question,
    running,
    settle,
    upload,
    visiting,
)
from benchmarks.clicks import click_quickly, wide_file
from benchmarks.populations import questionnaire
from ordmix._cli.app.guard import MOST_BYTES
from ordmix._cli.choices_file import read_choices
from tests.helpers import as_text

WORDS = ["zilch", "dribs", "middling", "heaps", "oodles"]
MARKUP = "<img src=x onerror=\"document.title=1\"> & =1+1 'a'"


@pytest.fixture
def browser(tmp_path, monkeypatch):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed, so the app is not driven")
    monkeypatch.chdir(tmp_path)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    with running() as address, visiting(browser, address) as page:
        yield page


def test_saved_choices_give_one_analysis_after_a_restart_in_the_shell_and_in_python(browser, run):
    (answers, groups), rng = panels.grouped(0, True, 250), np.random.default_rng(0)
    frame = as_text(answers, WORDS).rename(columns={"q0": MARKUP})
    frame.iloc[:9, 2], frame.iloc[9:12, 3], frame.iloc[12] = "pass", "haeps", None
    frame = frame.assign(
        country=groups.map({0: "north", 1: "south"}),
        mode=rng.choice(["web", "phone", "paper"], 500, p=[0.6, 0.3, 0.1]),
        age=rng.integers(18, 80, 500),
        weight=rng.uniform(0.5, 2, 500).round(2),
        school=np.arange(500) % 50,
    )
    frame.to_csv("my data.csv", index=False)
    with running() as address, visiting(browser, address) as page:
        upload(page, "my data.csv")
        expect(page.locator("#questions")).to_contain_text(MARKUP)
        expect(page.locator("#doubts")).to_contain_text("'weight' is named as a weight")
        press(page, "Analyse 10 questions")
        expect(page.locator("#notices")).to_contain_text("no evident order")

        page.get_by_label("pass means no answer").first.check()
        page.locator("#card-0 [name=answer]").select_option(label="haeps")
        page.locator("#card-0 [name=value]").select_option(label="heaps")
        press(page, "Merge")
        press(page, "Move heaps down")
        page.get_by_label("Move zilch up").first.dblclick()
        press(page, "Move zilch up")
        for _ in range(2):  # the focus follows the answer
            page.keyboard.press("Enter")
        press(page, "This order is right")
        expect(page.locator("#card-0 .key")).to_have_text(WORDS)
        expect(page.locator(".stop:visible")).to_have_count(0)

        Path("bad.sav").write_bytes(b"$FL2" + bytes(300))
        upload(page, "bad.sav")
        expect(page.locator("#notices")).to_contain_text("Cannot read bad.sav. It is not a")
        page.reload()
        page.click("#more > summary")
        choose(page, weights="weight", group="country", psu="school", response_style="none")
        choose(page, covariates="age", outcomes="mode", rows="mode")
        page.get_by_role("checkbox", name="paper", exact=True).uncheck()
        page.dblclick("#run")
        report = analyse(page)
        for text in ("By country", MARKUP, "'haeps' was counted as 'heaps'", "predicts membership"):
            expect(report).to_contain_text(text)
        choose(page, number="3")
        page.fill("#clusters-1", "Keen, very")
        page.fill("#clusters-3", "<i>Cool")
        page.fill("#dimensions-1", "=Zest")
        text = fetch(page, "report.html").read_text(encoding="utf-8")  # with no pause before it
        assert all(name in text for name in ("Keen, very", "Segment 2", "&lt;i&gt;Cool", "=Zest"))
        assert not page.locator(".stale").count()
        assert "Keen, very" in docx.Document(fetch(page, "report.docx")).element.xml
        assert any(
            "banner" in x.lower()
            for x in openpyxl.load_workbook(fetch(page, "tables.xlsx")).sheetnames
        )
        assert openpyxl.load_workbook(fetch(page, "typing-tool.xlsx")).sheetnames[1:]
        model = ordmix.load(fetch(page, "model.json"))
        clusters = ordmix.read(fetch(page, "clusters.sav"))["cluster"].astype(object)
        assert (model.model.levels["q2"], model.nobs) == (
            WORDS,
            (frame.drop(12)["mode"] != "paper").sum(),
        )
        assert clusters.isna().equals(frame["mode"].eq("paper") | (frame.index == 12))
        assert fetch(page, "analysis.py").read_text() == page.locator("#code").text_content()
        command = page.locator("#command").text_content()
        fetch(page, None)

        question(page, "q7").get_by_role("checkbox").uncheck()
        expect(page.locator(".stale")).to_have_count(2)
        press(page, "Undo")
        expect(page.locator(".stale")).to_have_count(0)

    with pytest.warns(ordmix.exceptions.DataWarning, match="Left out of the fit"):
        assert runpy.run_path("analysis.py")["clusters"].astype(object).equals(clusters)
    assert run(command.removeprefix("ordmix "))[0] == 0
    assert ordmix.read("clusters.csv")["cluster"].astype(object).equals(clusters)
    assert ordmix.load("model.json").llf == pytest.approx(model.llf, rel=1e-9)
    with running() as address, visiting(browser, address, width=360) as page:
        upload(page, "choices.json")
        expect(page.locator("#notices")).to_contain_text("Now drop the data file")
        upload(page, "my data.csv")
        expect(analyse(page)).to_contain_text("Keen, very")
        assert ordmix.read(fetch(page, "clusters.sav"))["cluster"].astype(object).equals(clusters)
        page.check("#show-scales")
        page.evaluate("() => document.querySelectorAll('details').forEach((x) => x.open = true)")
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
        assert question(page, "q1").locator("label").bounding_box()["width"] > 150
        assert page.locator("#actions").bounding_box()["height"] < 120


def test_quick_clicks_on_a_wide_file_all_arrive(page):
    wide_file().to_csv("wide.csv", index=False)
    upload(page, "wide.csv")
    before = page.locator(".item :checked").count()
    clicked = click_quickly(page, 30, pause=0.02)[0]
    settle(page)
    page.reload()
    settle(page)
    assert page.locator(".item :checked").count() == before - 30
    assert not any(question(page, name).locator("[type=checkbox]").is_checked() for name in clicked)
    page.fill("#search", "G7_1")
    expect(page.locator(".item:visible")).to_have_count(2)  # the first and the tenth


def test_one_battery_of_nineteen_takes_one_click_and_a_search_can_select(page):
    wide_file(19).to_csv("wide.csv", index=False)
    upload(page, "wide.csv")
    expect(page.locator("#batteries legend")).to_have_text("Which of these belong in the analysis?")
    page.get_by_role("button", name="Only g7_1 to").click()
    expect(page.locator("#run")).to_have_text("Analyse 26 questions")
    battery = page.locator("article", has=question(page, "g7_1")).locator("h3 [type=checkbox]")

    page.fill("#search", "g7_2:g7_5")
    battery.click()  # it is for the four that are found
    expect(page.locator("#run")).to_have_text("Analyse 22 questions")
    page.fill("#search", "")
    assert battery.evaluate("(box) => box.indeterminate")
    page.fill("#search", "g3_1?, g4_2")
    press(page, "only these")
    expect(page.locator("#run")).to_have_text("Analyse 11 questions")
    page.fill("#search", "")
    press(page, "none")
    expect(page.locator("#run")).to_have_text("Analyse 0 questions")


def test_every_list_can_be_typed_into_and_a_quick_undo_undoes_one_change(page):
    others = {"room": [1, 2] * 150, "region": ["north", "south", "west"] * 100}
    questionnaire(300, 8, 2).assign(**others).to_csv("data.csv", index=False)
    upload(page, "data.csv")
    page.click("#more > summary")
    for name in ("covariates", "outcomes", "rows"):
        page.focus(f"#add-{name}")
        page.keyboard.type("reg")  # this passes through "room"
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
    lists = page.locator("#options select[data-do=set]:has(option:text('region'))")
    for control in lists.all():
        control.focus()
        page.keyboard.type("reg", delay=30)
        settle(page)
        expect(control).to_have_value('"region"')
        page.keyboard.press("Home")
        settle(page)
    saved = read_choices(fetch(page, None))
    assert (saved.used, list(saved.where), len(saved.items)) == (["region"] * 2, ["region"], 8)

    page.check("#show-scales")
    page.locator(".item .scale").first.fill("calm")
    page.click("#undo")  # the box reports its text only as it loses the focus
    settle(page)
    expect(page.locator(".item .scale").first).to_have_value("")
    expect(page.locator("#show-scales")).to_be_checked()


def test_the_report_and_its_controls_stay_together(page):
    panels.grouped(0, True, 200)[0].to_csv("data.csv", index=False)
    upload(page, "data.csv")
    report = analyse(page)
    choose(page, number="4")
    expect(report.locator("h1")).to_contain_text("4 segments")
    steps = page.evaluate("() => history.length")

    report.evaluate("() => scrollTo(0, 600)")
    page.fill("#clusters-1", "Keen")
    page.fill("#clusters-2", "Keen")
    page.keyboard.press("Enter")
    expect(page.locator("#names-clusters")).to_contain_text("Two are called 'Keen'")
    expect(report).to_contain_text("Keen")
    expect(page.locator("#report:not([data-awaited])")).to_have_count(1)
    assert report.evaluate("() => scrollY") > 500

    page.fill("#clusters-3", "half typed")
    page.evaluate(  # as another tab would, so that the box keeps the focus
        """() => { const list = document.getElementById("set-number"); list.value = "3";
        list.dispatchEvent(new Event("change", { bubbles: true })); }"""
    )
    expect(report.locator("h1")).to_contain_text("3 segments")
    page.keyboard.press("Tab")
    settle(page)
    assert [x.input_value() for x in page.locator("#names-clusters input").all()] == [""] * 3
    expect(report).not_to_contain_text("half typed")

    assert page.evaluate("() => history.length") == steps
    page.go_back()  # so that leaves the app, and no old report is shown
    page.go_forward()
    settle(page)
    expect(report.locator("h1")).to_contain_text("3 segments")
    expect(page.locator("#set-number")).to_have_value("3")

    expect(page.locator("#report:not([data-awaited])")).to_have_count(1)
    page.evaluate(
        """(text) => { const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], "next.csv"));
        document.getElementById("report").contentDocument.body.dispatchEvent(
          new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true })); }""",
        panels.grouped(1, True, 50)[0].to_csv(index=False),
    )
    expect(page.locator("#file")).to_contain_text("next.csv has 100 rows")
    expect(page.locator("#clusters-1")).to_be_disabled()


def test_two_tabs_and_a_changed_file(browser):
    frame = questionnaire(300, 8, 2).assign(id=range(300))
    frame.to_csv("first.csv", index=False)
    with running("first.csv") as address, visiting(browser, address) as page:
        analyse(page)
        clusters = pd.read_csv(fetch(page, "clusters.csv"))
        frame.sort_values(frame.columns[0]).to_csv("first.csv", index=False)
        expect(page.locator("#file")).to_contain_text("has changed since it was read")
        assert pd.read_csv(fetch(page, "clusters.csv")).equals(clusters)
        page.locator(".item input").first.uncheck()
        press(page, "Read it again")
        expect(page.locator("#run")).to_have_text("Analyse 7 questions")
        expect(page.locator(".stale").first).to_contain_text("other data")

        held = []  # the first tab hears nothing while the second loads another file
        page.route("**/sync", lambda route: held.append(route))
        page.locator(".item input").first.check()
        with visiting(browser, address) as second:
            press(second, "ratings of biopsies")
            for route in held:
                route.continue_()
            page.unroute("**/sync")
            expect(page.locator("#notices")).to_contain_text("meant for other data")
            expect(page.locator("#run")).to_have_text("Analyse 9 questions")
            assert pd.read_csv(fetch(page, "clusters.csv")).equals(clusters)
            press(page, "Undo")
            expect(second.locator("#run")).to_have_text("Analyse 7 questions")


def test_a_run_is_cancelled_and_a_large_file_refused(page):
    questionnaire(4000, 60, 5).to_csv("long.csv", index=False)
    upload(page, "long.csv")
    press(page, "Analyse 60 questions")
    expect(page.locator("#progress")).to_contain_text("seconds so far")
    press(page, "Cancel")
    expect(page.locator("#notices")).to_have_text("The run was cancelled.")
    with Path("huge.csv").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    upload(page, "huge.csv")
    expect(page.locator("#trouble")).to_contain_text("larger than 500 MB")


def test_it_answers_only_to_its_key():
    def status(path, method="GET", **headers):
        connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
        try:
            connection.request(
                method, path, headers={k.replace("_", "-"): x for k, x in headers.items()}
            )
            return connection.getresponse().status
        finally:
            connection.close()

    with running() as app:
        address = urlsplit(app)
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[\w-]{32}/", app)
        assert status(address.path) == status(f"{address.path}assets/page.js") == 200
        for wrong in ("/", f"/{'x' * 32}/", address.path[:-2] + "/"):
            assert status(wrong) == status(f"{wrong}assets/page.js") == 403
            assert status(f"{wrong}sync", "POST") == 403
        assert status(address.path, "POST", Content_Length=str(MOST_BYTES + 1)) == 413
