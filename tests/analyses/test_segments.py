"""Segments as cuts of a continuum, their banner, and the typing tool."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import ordmix
from benchmarks.segments import stepwise_order
from ordmix._analyses.dimensions.naming import stem_names
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.patterns import Answers
from ordmix._fitting.estimation.cuts import _bounds, _lloyd_max
from ordmix._model.parameters.rule import Scoring
from tests.helpers import Page, mixed_answers, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
WORDS = np.array(["=no", "some?", "*much*", "<b>all"])


def motives(n, seed=0):
    """How high a person answers, and what they want of three things."""
    rng = np.random.default_rng(seed)
    wants = rng.normal(size=(n, 3)) * [0.8, 0.6, 0.5]
    latent = rng.normal(size=(n, 1)) + wants.repeat(3, axis=1) + 0.6 * rng.normal(size=(n, 9))
    names = [f"{stem}_{k}" for stem in ("rest", "fun", "art") for k in (1, 2, 3)]
    return pd.DataFrame(np.digitize(latent, [-1, 0, 1]) + 1, columns=names)


@pytest.fixture(scope="module")
def study():
    rng, items = np.random.default_rng(1), with_gaps(motives(900), 0.05)
    rest = pd.DataFrame(
        {
            "w": rng.lognormal(0, 0.4, 900),
            "unit": np.arange(900) // 6,
            "age": rng.normal(40, 9, 900) + 3 * items.art_1.fillna(2),
            "sex": rng.choice(["f", "m"], 900),
        }
    )
    options = {"weights": "w", "psu": "unit", "outcomes": ["age", "sex"], "response_style": False}
    return ordmix.analyze(items.join(rest), items=list(items), **options), items, rest


def test_the_levels_are_those_of_maxs_table():
    np.testing.assert_allclose(_lloyd_max(4)[0], [-0.9816, 0, 0.9816], atol=1e-4)
    assert 1 - _lloyd_max(5)[2] == pytest.approx(0.07994, abs=1e-4)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40), st.integers(2, 6))
def test_no_level_is_empty_whatever_the_floor(values, n_parts):
    values = np.array(values, float) ** 3
    bounds = _bounds(values, np.ones(len(values)), n_parts)
    assert (bounds is None) == (len(set(values)) < n_parts)
    assert bounds is None or len(set(np.searchsorted(bounds, values))) == n_parts


def test_a_gap_takes_its_regression_on_the_other_answers():
    links = 0.5 + 0.5 * np.eye(3)
    scoring = Scoring(np.tile([-1.0, 2.0], (3, 1)), np.zeros(3), np.ones(3), links)
    scores = scoring.scores(Answers.of(np.array([[1, -1, -1], [1, 0, -1], [-1, -1, -1]])))
    np.testing.assert_allclose(scores, [[2, 1, 1], [2, -1, 1 / 3], [0, 0, 0]], atol=2e-3)


@pytest.mark.parametrize("by", ["answers", "priorities"])
def test_tables_describe_people_as_assigned(study, by):
    found, items, rest = study
    segments = found.resegment(4, by).segments
    labels = segments.predict()
    assert set(np.unique(segments.posterior())) == {0, 1}
    np.testing.assert_allclose(segments.shares, rest.w.groupby(labels).sum() / rest.w.sum())
    assert segments.shares.is_monotonic_decreasing
    for name, table in ("art_1", segments.describe().loc["art_1", [1, 2, 3, 4]]), ("age", None):
        column = items.join(rest)[name].dropna()
        dummies, own = pd.get_dummies(labels, dtype=float).loc[column.index], rest.loc[column.index]
        peer = sm.WLS(column, dummies, own.w).fit("pinv", "cluster", {"groups": own.unit})
        if table is None:
            table, errors = (
                segments.outcomes(rest[["age"]]).estimates()[["estimate", "se"]].T.to_numpy()
            )
            np.testing.assert_allclose(errors, peer.bse, rtol=0.01)
        np.testing.assert_allclose(np.array(table, float), peer.params)
    top = (items.fun_2.dropna() == 4).astype(float)
    own, dummies = rest.loc[top.index], pd.get_dummies(labels, dtype=float).loc[top.index]
    peer = sm.WLS(top, dummies, own.w).fit("pinv", "cluster", {"groups": own.unit})
    profile = segments.estimates("profiles").xs(("fun_2", 4), level=[1, 2])
    np.testing.assert_allclose(profile["estimate"], peer.params, atol=1e-9)
    np.testing.assert_allclose(profile["se"], peer.bse, rtol=0.01, atol=1e-9)
    shares = pd.crosstab(rest.sex, labels, rest.w, aggfunc="sum", normalize="index")
    np.testing.assert_allclose(segments.groups(rest.sex, joint=True).shares(), shares, atol=1e-4)


def test_membership_of_segments_is_the_plain_logit():
    items, age = motives(500), pd.Series(np.random.default_rng(2).normal(size=500), name="age")
    age += items.rest_1
    segments = ordmix.analyze(items, 3, response_style=False).best
    peer = sm.MNLogit(segments.predict(), sm.add_constant(age)).fit(disp=0, cov_type="HC0")
    for joint in False, True:
        logit = segments.membership("age", age.to_frame(), joint)
        np.testing.assert_allclose(logit.params, peer.params, atol=1e-3)
        np.testing.assert_allclose(logit.bse, peer.bse, rtol=0.01)
    with pytest.raises(ValueError, match="no direct effects"):
        segments.membership("age", age.to_frame(), direct={"rest_1": ["age"]})
    with pytest.raises(ValueError, match="no item can be free"):
        segments.groups(age > 2, free=["rest_1"])


def test_resegment_keeps_the_verdict_and_the_original(study):
    found = study[0]
    before, other = found.best.n_clusters, found.resegment(6)
    assert (other.verdict, other.best.n_clusters, found.best.n_clusters) == ("continuum", 6, before)
    assert other.continuum is found.continuum
    table = found.segmentations
    assert table.index.tolist() == [2, 3, 4, 5, 6]
    assert table.index[table["recommended"]].tolist() == [before]
    assert found.table.loc[found.table["best"], "n_clusters"].tolist() == [before]
    with pytest.raises(ValueError, match="priorities"):
        found.resegment(3, "wishes")


def test_types_stay_when_segments_are_asked_for(sample, tmp_path):
    found = ordmix.analyze(sample[0], 2, segment_by="priorities", response_style=False).resegment(3)
    assert (found.best, found.segments.n_clusters) == (found.types, 3)
    found.report(tmp_path / "r.html")
    assert "3 segments by priorities" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_priorities_set_the_level_aside(study):
    found, items, _ = study
    assert "which end of the scale they lean to" in " ".join(str(found.summary()).split())
    labels, level = found.resegment(5, "priorities").best.predict(), items.mean(axis=1)
    centred = items.sub(level, axis=0).fillna(0)

    def between(values, groups):
        return np.sum(values.groupby(groups).transform("mean").var()) / np.sum(values.var())

    assert between(level, labels) < 0.1 < 0.7 < between(level, found.best.predict())
    peer = KMeans(5, n_init=10, random_state=0).fit_predict(centred)
    assert between(centred, labels) > 0.9 * between(centred, peer)


def test_saved_segments_classify_new_people_with_gaps(study, tmp_path):
    found, _, _ = study
    segments = found.resegment(3, "priorities").named([*"xyz"], {1: "calm"}).best
    segments.save(tmp_path / "m.json")
    loaded, new = ordmix.load(tmp_path / "m.json"), with_gaps(motives(200, 5), 0.3)
    pd.testing.assert_series_equal(loaded.predict(new), segments.predict(new))
    assert str(loaded.summary()) == str(segments.summary())
    assert loaded.dimensions().scores(new).columns[0] == "calm"
    assert (loaded.predict(new) == loaded.predict(motives(200, 5))).mean() > 0.7


def test_a_bootstrap_cuts_anew(study):
    resampled = study[0].resegment(3).best.bootstrap(30)
    table = resampled.estimates("profiles")
    assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).mean() > 0.95
    assert resampled.stability.between(0.8, 0.999).all()


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("anx1 anx2 anx3r dep_sleep dep_mood q7", ["anx", ""]),
        ("N1 N2 N3 E1 E2 E3", ["N", "E"]),
        ("q1 q2 q3 q4 q5 q6", ["", ""]),
        ("P1 P2 P3 P4 P5 P6", ["", ""]),
        ("bfi1 bfi2 bfi3 bfi4 bfi5 bfi6", ["", ""]),
    ],
)
def test_a_dimension_takes_the_stem_that_is_its_own(names, expected):
    book, homes = Codebook(tuple(Item(name, (1, 2)) for name in names.split())), np.arange(6) // 3
    assert stem_names(book, homes, 2) == expected
    asked = [f"How far do you trust: {x}" for x in "abc"] + [""] * 3
    book = Codebook(tuple(x._replace(question=q) for x, q in zip(book.items, asked, strict=True)))
    assert stem_names(book, homes, 2)[0] == "\u201cHow far do you trust:\u201d"


def test_the_report_names_dimensions_and_has_the_banner(study, tmp_path):
    found = study[0]
    named = found.named(dimensions={1: "<i>keen"})
    named.report(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<i>keen" not in text
    assert any("towards" in x and "(<i>keen" in x for x in Page(text).texts)
    assert {"How many segments", "Segments by priorities", "The banner table"} <= set(
        Page(text).texts
    )
    named.to_excel(tmp_path / "t.xlsx")
    banner = pd.read_excel(tmp_path / "t.xlsx", "Banner", engine="calamine")
    assert set(banner["question"]) == {*study[1], "age", "sex"}


def test_the_banner_has_weighted_percentages_and_the_contrasts_letters(study):
    found, items, rest = study
    segments = found.resegment(3).best
    outcomes, labels = (
        segments.outcomes(items[["fun_1"]].join(rest[["sex", "age"]])),
        segments.predict(),
    )
    banner, columns = outcomes.banner(), ["1 (A)", "2 (B)", "3 (C)"]
    shares = pd.crosstab(items.fun_1, labels, rest.w, aggfunc="sum", normalize="columns")
    np.testing.assert_allclose(
        banner.loc["fun_1"].loc[[1, 2, 3, 4], columns], 100 * shares, atol=1e-7
    )
    assert (
        banner.loc[("fun_1", "base"), columns].tolist()
        == items.fun_1.groupby(labels).count().tolist()
    )
    expected = dict.fromkeys("ABC", "")
    for (*_, first, second), row in outcomes.contrasts(adjust=None).loc[["age"]].iterrows():
        high, low = (first, second) if row.estimate > 0 else (second, first)
        expected["ABC"[high - 1]] += "ABC"[low - 1] * bool(row.pvalue < 0.05)
    assert any(expected.values())
    assert banner.loc[("age", "mean")].iloc[2::2].tolist() == list(expected.values())


def test_a_short_form_states_what_it_does_on_new_people():
    train, new = motives(1500), motives(6000, 1)
    segments = ordmix.analyze(train, 4, response_style=False).best
    form, truth, labels = segments.short_form(5), segments.predict(new), segments.predict()
    agreement = (form.predict(new[form.items]) == truth).mean()
    assert form.table["agreement"][5] == pytest.approx(agreement, abs=0.03)
    columns = stepwise_order(train.to_numpy(float), labels.to_numpy(), 5)
    peer = LinearDiscriminantAnalysis().fit(train.iloc[:, columns], labels)
    assert agreement > peer.score(new.iloc[:, columns], truth) - 0.01
    chosen = segments.short_form(3, keep=["art_3"], exclude="rest*").items
    assert chosen[0] == "art_3"
    assert not any(name.startswith("rest") for name in chosen)
    with pytest.raises(ValueError, match="both keep and exclude"):
        segments.short_form(keep="art_1", exclude="art*")


def test_a_short_form_of_noise_claims_no_more_than_chance():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(1, 4, (150, 40))).add_prefix("noise")
    frame[["a", "b", "c"]] = np.repeat(np.arange(150)[:, None] % 2, 3, axis=1)
    results = ordmix.OrdinalMixtureModel(frame, 2, nominal=True).fit()
    form = results.short_form(10, exclude=["a", "b", "c"])
    assert form.table["agreement"].mean() < 0.5 + norm.ppf(0.99) * 0.5 / np.sqrt(150)


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_libreoffice_gives_the_clusters_of_predict(tmp_path):
    frame = mixed_answers(400)[0][["q0", "q1", "q2", "colour", "height"]]
    frame["q0"] = frame["q0"].map(
        dict(zip(sorted(frame["q0"].dropna().unique()), [*WORDS, "x"], strict=False))
    )
    levels = [x for x in [*WORDS, "x"] if x in set(frame["q0"])]
    frame = with_gaps(frame, 0.25)
    frame.loc[:9, "q1"], frame.loc[10] = 99, np.nan
    options = {"nominal": "colour", "continuous": "height", "missing_values": [99]}
    model = ordmix.OrdinalMixtureModel(
        frame, 3, covariance="diagonal", levels={"q0": levels}, **options
    )
    form = model.fit(n_starts=2).named(["=1+1", "b", "c"]).short_form(5)
    form.to_excel(path := tmp_path / "tool.xlsx")
    book = openpyxl.load_workbook(path)
    assert {cell.data_type for row in book["Points"] for cell in row} <= {"s", "n"}
    assert len(book["One person"].data_validations.dataValidation) == 4
    rows = [*frame[form.items].to_numpy().tolist(), ["so*"] * 5]
    places = [
        (book["Many people"], 4 + i, 2 + j, x)
        for i, row in enumerate(rows)
        for j, x in enumerate(row)
    ]
    places += [
        (book["One person"], 8 + j, 2, str(x) if name != "height" else x)
        for j, (name, x) in enumerate(frame[form.items].dropna().convert_dtypes().iloc[-1].items())
    ]
    for sheet, row, column, value in places:
        if not pd.isna(value):
            sheet.cell(row, column, value).data_type = "s" if isinstance(value, str) else "n"
    book.save(path)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        tmp_path / "out",
    ]
    subprocess.run([*command, path], check=True, capture_output=True)
    sheets = pd.read_excel(tmp_path / "out" / "tool.xlsx", None, header=2, engine="calamine")
    expected = form.predict(frame)
    assert sheets["Many people"]["cluster"][:401].fillna("").tolist() == [
        *expected.fillna(""),
        "check the answers",
    ]
    assert sheets["One person"].columns[1] == expected[frame.dropna().index[-1]]


def test_the_shell_writes_the_clients_files(run):
    motives(400).to_csv("m.csv", index=False)
    flags = "--segment-by priorities --segments 4 --typing-tool t.xlsx --typing-items 5"
    status, out, err = run(f"analyze m.csv --response-style none {flags} --output o.csv")
    assert (status, pd.read_csv("o.csv")["cluster"].nunique()) == (0, 4)
    assert "variance of the priorities" in " ".join(out.split())
    assert "With 5 questions" in err
    assert openpyxl.load_workbook("t.xlsx", read_only=True).sheetnames[0] == "One person"
    assert run("analyze m.csv --typing-tool t.csv")[0] == 2


def test_noise_in_a_small_sample_is_not_cut_into_handfuls_of_people():
    frame = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (55, 4)), columns=list("abcd"))
    assert ordmix.analyze(frame).best.predict().value_counts().min() >= 10
