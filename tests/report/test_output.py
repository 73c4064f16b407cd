"""Summaries, plots and reports."""

import csv
import io
import re

import pandas as pd
import pytest
from matplotlib import pyplot
from statsmodels.iolib.summary import Summary

import ordmix
from ordmix import OrdinalMixtureModel
from tests.helpers import Page, as_text

NAMES = ["<script>alert(1)</script>", "a_b & 50%", "=1+1", r"$\frac{ #1^", "[x]"]
LABELS = ["<b>", "@SUM(A1)", "-x", "$5 & $6", "+1 or more"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def hostile(sample):
    frame = as_text(sample[0], LABELS).set_axis(NAMES, axis=1)
    return ordmix.select(frame, [1, 2], [1, 2, 9], levels=[*LABELS, "<img>"], n_starts=3)


def test_the_summary_shows_the_fit(fitted):
    summary = fitted.summary()
    assert isinstance(summary, Summary)
    share = fitted.estimates("shares").loc[1]
    for text in (
        f"{fitted.cbic:.1f}",
        f"{share['estimate']:.3f}  {share['se']:.3f}",
        f"{fitted.relevance['x1']:.3f} (",
        "Classification",
    ):
        assert text in summary.as_text()
    assert fitted._repr_html_() == summary.as_html()


def test_users_text_stays_text(hostile):
    summary = hostile[2, 2].summary()
    page = Page(summary.as_html())
    assert set(NAMES + LABELS) <= set(page.texts)
    assert not page.tags & {"script", "img"}
    latex = summary.as_latex()
    assert r"a\_b \& 50\%" in latex
    assert not re.search(r"(?<!\\)[%$#_^<>]", latex)
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert {"'=1+1", "'@SUM(A1)", "'-x", "'+1 or more", "a_b & 50%"} <= set(cells)
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_a_report_is_one_file_with_everything(hostile, tmp_path):
    hostile.report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = Page(text)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    picture, *others = (link for link in page.links if not link.startswith("#"))
    assert (picture[:14], others, text.count('class="drawing"')) == ("data:image/png", [], 1)
    contents = [link[1:] for link in page.links if link.startswith("#")]
    assert contents == re.findall(r' id="(part-\d+)"', text) != []
    assert "script" not in page.tags
    assert set(NAMES) <= set(page.texts)
    assert all(words in text for words in ("Methods", "seed 0", "Nobody chose", "skipped"))
    assert not pyplot.get_fignums()
    hostile[1, 1].report(tmp_path / "single.html")
    assert "polychoric" in (tmp_path / "single.html").read_text(encoding="utf-8")


def test_plots_show_the_results_numbers(fitted):
    lines = fitted.plot_profiles(items=["x2"]).axes[0].lines
    assert lines[1].get_ydata().tolist() == pytest.approx(
        fitted.estimates("profiles").loc[2].loc["x2", "estimate"].tolist()
    )
    image = fitted.plot_loadings().axes[0].images[0].get_array()
    assert image[:, -1].tolist() == pytest.approx(fitted.relevance.tolist())
    image = fitted.plot_posterior(cluster=2, items=["x1", "x2"]).axes[0].images[0].get_array()
    cell = pd.DataFrame({"x1": [2], "x2": 4, "x3": None, "x4": None, "x5": None})
    assert image[1, 3] == pytest.approx(fitted.posterior(cell).loc[0, 2])
    assert (
        fitted.plot_residuals().axes[0].images[0].get_array().max()
        == fitted.residuals()["ratio"].max()
    )
    points = fitted.plot_scores().axes[0].collections[0].get_offsets()
    assert points[:, 0].max() == fitted.scores()["dim1"][fitted.predict() == 1].max()


def test_single_panels_draw_on_the_given_axes(hostile):
    results = hostile[2, 1]
    for draw in (
        results.plot_loadings,
        results.plot_scores,
        results.plot_posterior,
        results.plot_residuals,
        hostile.plot,
    ):
        figure, ax = pyplot.subplots()
        assert draw(ax=ax) is figure
        assert ax.has_data()
    with pytest.raises(ValueError, match="One cluster"):
        hostile[1, 1].plot_scores()


def test_a_table_weights_its_histogram_by_the_counts(gss):
    ax = OrdinalMixtureModel.from_table(gss).fit(n_starts=3).plot_scores().axes[0]
    assert sum(bar.get_height() for bar in ax.patches) == 1517


def test_an_answer_keeps_its_colour_where_another_is_unchosen(answers, tmp_path):
    frame = as_text(answers.assign(x1=answers.x1.clip(lower=2)))
    OrdinalMixtureModel(frame, covariance="diagonal").fit().report(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert len(set(re.findall(r'background:(#\w+);[^"]*" title="Disagree:', text))) == 1


def test_a_card_gives_its_base_when_few_answered(answers, tmp_path):
    OrdinalMixtureModel(answers[:70], covariance="diagonal").fit().report(tmp_path / "r.html")
    assert "from only about" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_question_that_all_columns_share_gives_way_to_their_names(answers, tmp_path):
    answers.attrs["questions"] = dict.fromkeys(answers, "multiple choice")
    OrdinalMixtureModel(answers, covariance="diagonal").fit().report(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.findall('<b dir="auto">(.*?)</b>', text)[0] in ("x1", "x2")
