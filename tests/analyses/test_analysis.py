"""Types or a continuum, and the report."""

import pickle
import re

import joblib
import numpy as np
import pandas as pd
import pytest

import ordmix
from benchmarks.compare import make_split
from benchmarks.populations import styled
from ordmix import OrdinalMixtureModel
from ordmix.datasets import load_biopsy
from ordmix.exceptions import DataWarning, DegenerateFitWarning
from ordmix.metrics import adjusted_rand_index
from tests.helpers import FIXTURES, Page, as_text, mixed_answers

STYLED_POPULATION = FIXTURES / "cases" / "one-population-with-style.csv"


@pytest.fixture(scope="module")
def survey():
    frame, clusters, honest = styled(0, straight=0.03)
    rng = np.random.default_rng(0)
    frame = as_text(frame).assign(
        age=rng.normal(40 + 8 * clusters, 10).round(), gender=rng.choice(["f", "m"], 1500)
    )
    frame.attrs["questions"] = {
        f"q{k}": f"How far do you agree? - <i>Статья</i> {k} & 問" for k in range(12)
    }
    with pytest.warns(DataWarning, match="Not items: 'gender'"):
        return ordmix.analyze(frame, covariates=["age"]), frame, clusters, honest


def test_types_are_found_behind_factors_and_styles(survey):
    found, _, clusters, honest = survey
    assert (found.verdict, found.best.n_clusters) == ("types", 2)
    assert found.best is found.types
    assert adjusted_rand_index(clusters[honest], found.best.predict()[honest]) > 0.72
    best = found.table[found.table["best"]].iloc[0]
    assert (best["n_factors"], best["response_style"]) == (2, True)
    assert found.evidence["margin"] == pytest.approx(found.continuum.bic - found.types.bic, abs=3)
    assert found.best.membership().odds_ratios.loc["age", 2] == pytest.approx(
        np.exp(0.08), abs=0.02
    )
    assert set(found.best.describe().index[:6]) == {"q0", "q1", "q2", "q3", "q6", "q7"}


def test_the_report_opens_with_the_findings(survey, tmp_path):
    survey[0].report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    opening = " ".join(Page(text[text.index("<header>") : text.index("</header>")]).texts)
    assert "2 distinct types" in opening
    assert opening.count("How far do you agree?") == 1
    assert re.search(r"<i>Статья</i> \d & 問\s+\d+% answer “", opening)
    assert not re.search(r"BIC|trace|\bQ\b|mixture", opening)
    assert "<i>Статья" not in text
    headings = re.findall("<h2[^>]*>(.*?)</h2>", text)
    assert [heading[:9] for heading in headings[:2]] == ["Cluster 1", "Cluster 2"]
    assert [heading for heading in headings[2:] if heading != "Cautions"][:9] == [
        "Who is in each cluster",
        "Appendix: the statistics",
        "The mean answer to each question",
        "The answers in full",
        "A map of the respondents",
        "What still varies within the types",
        "Response styles and straight-liners",
        "What predicts membership",
        "Why this model",
    ]
    assert all(
        words in text
        for words in (
            "ordmix.analyze(data, covariates=",
            "2 common factors",
            "log-normal",
            "gender: by its name",
        )
    )
    assert not re.search(r"\bnan\b", " ".join(Page(text).texts), re.IGNORECASE)


@pytest.mark.parametrize("style", [{"sigma": 0}, {"straight": 0.05}, {"sigma": 0, "skew": 0.75}])
def test_one_population_is_a_continuum_with_segments(style):
    found = ordmix.analyze(styled(0, 600, clusters=1, **style)[0])
    assert (found.verdict, found.continuum.n_clusters) == ("continuum", 1)
    assert found.best is found.segments
    assert "A continuum" in str(found.summary())


def test_the_share_of_the_association_is_as_defined(answers):
    frame = styled(0, 600, 0, clusters=1)[0]
    found = ordmix.analyze(frame, 3, response_style=False)
    scores, pairs = (frame - frame.mean()) / frame.std(), np.triu_indices(frame.shape[1], 1)
    means = scores.groupby(found.best.predict()).transform("mean")
    between, total = (x.cov().to_numpy()[pairs] for x in (means, scores))
    expected = between @ total / (total @ total)
    assert (found.best.n_clusters, found.evidence["association"]) == (
        3,
        pytest.approx(expected, abs=0.005),
    )


def test_the_papers_scenario_on_any_backend_and_as_a_table(sample):
    frame, labels = sample
    found = ordmix.analyze(frame, n_jobs=1)
    assert (found.verdict, found.best.n_clusters) == ("types", 2)
    assert adjusted_rand_index(labels, found.best.predict()) > 0.78
    with joblib.parallel_config(backend="loky", n_jobs=2):
        again = ordmix.analyze(OrdinalMixtureModel.from_table(frame.value_counts()))
    pd.testing.assert_frame_equal(again.table, found.table)


def test_biopsy_has_types():
    biopsy = load_biopsy()
    found = ordmix.analyze(biopsy.drop(columns="diagnosis"), 2)
    assert found.verdict == "types"
    assert adjusted_rand_index(biopsy["diagnosis"], found.best.predict()) > 0.85


def test_it_notices_when_the_order_does_not_hold():
    train, labels, *_ = make_split("latent classes", 0)
    found = ordmix.analyze(train)
    assert adjusted_rand_index(labels, found.best.predict(train)) > 0.75
    assert "order of the answer categories does not hold" in found.notes[0]


def test_other_kinds_of_item_weights_and_many_rows():
    frame, clusters = mixed_answers(3000)
    frame = frame[["q0", "q1", "q2", "q4", "colour", "height"]].assign(
        w=np.random.default_rng(0).uniform(1, 2, 3000)
    )
    found = ordmix.analyze(
        frame, 2, nominal="colour", continuous="height", weights="w", response_style=False
    )
    assert adjusted_rand_index(clusters, found.best.predict()) > 0.65
    assert found.best.nobs == 3000
    assert any("even sample of 2,500" in note for note in found.notes)


def test_select_never_gives_an_unsound_winner():
    frame = pd.read_csv(STYLED_POPULATION)
    chosen = ordmix.select(frame, n_starts=5)
    assert chosen.criterion == "bic"
    assert any("full likelihood" in note for note in chosen.notes)
    assert chosen.best.llf >= chosen[1, 1].llf
    with pytest.warns(DegenerateFitWarning, match="misjudged"):
        named = ordmix.select(frame, criterion="cbic", n_starts=5)
    assert named.best.llf >= named[1, 1].llf
    assert named.table["note"].str.contains("worse than one cluster").any()
    assert ordmix.analyze(frame).verdict == "continuum"


def test_a_small_sample_is_told_what_it_cannot_show():
    found = ordmix.analyze(styled(0, 80, 0.0, clusters=1)[0].iloc[:, :5])
    assert "With only 80 respondents" in found.notes[0]


def test_clusters_that_share_their_strongest_trait_are_told_apart():
    signs = np.array([[1, 1], [1, -1], [-1, 0]]).repeat([5, 2], axis=1) * [2, 2, 2, 2, 2, 1, 1]
    truth = ordmix.LatentMixture([0.25, 0.15, 0.6], signs, [np.eye(7)] * 3, [[-1, 0, 1]] * 7)
    printed = str(ordmix.analyze(truth.sample(800, 0)[0], 3).summary())
    assert re.search(r"x[67] .*\(cluster 3: ", printed)
    assert re.search(r"x[67] .*\(cluster 2: ", printed)


def test_nothing_false_is_said_when_no_continuum_could_be_tried():
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(600, 1)) + 0.6 * rng.normal(size=(600, 6))
    one_population = np.digitize(latent, [-1, 0, 1])
    text = " ".join(str(ordmix.analyze(one_population, 2, nominal=True).summary()).split())
    assert text.startswith("2 classes of respondent")
    assert "may yet be slices of a continuum" in text
    assert "hardly associated" not in str(ordmix.analyze(one_population, 2, n_factors=0).notes)
    unrelated = rng.permuted(one_population, axis=0)
    assert "hardly associated" in str(ordmix.analyze(unrelated, 2, nominal=True).notes)


def test_an_analysis_can_be_pickled(answers):
    found = ordmix.analyze(answers[:300], 2, progress=True)
    copy = pickle.loads(pickle.dumps(found))
    assert str(copy.summary()) == str(found.summary())
    assert copy.continuum.llf == found.continuum.llf


def _with_a_floor(signs):
    rng = np.random.default_rng(0)
    latent = (rng.normal(size=(900, 1)) + 0.8 * rng.normal(size=(900, 8))) * signs
    frame = pd.DataFrame(np.digitize(latent, [-0.8, 0.3, 1.3])).add_prefix("symptom")
    frame[:270] = 0
    return frame


def test_people_without_any_symptom_are_a_cluster_not_straight_liners():
    frame = _with_a_floor(1)
    found = ordmix.analyze(frame)
    rows, lowest = found.best.respondents()[:270], found.best.describe().iloc[0, :-2].idxmin()
    assert (rows["cluster"] == lowest).all()
    assert rows["certainty"].min() > 0.8
    assert "their real position" in " ".join(found.notes)
    assert "Lower than average on 8 of 8 questions." in str(found.summary())
    asked = OrdinalMixtureModel(frame, 1, n_factors=1, response_style=True).fit()
    assert "If they mean it" in " ".join(asked.notes)


def test_one_answer_to_reversed_items_too_is_straight_lining():
    found = ordmix.analyze(_with_a_floor(np.tile([1, -1], 4)))
    assert found.verdict == "continuum"
    assert found.best.respondents()["straight"][:270].min() > 0.99
