"""The rules for answers, tables and formulas."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.contingency_tables import Table

from ordmix import LatentMixture, OrdinalMixtureModel
from ordmix._data.survey.patterns import collapse
from ordmix.exceptions import DataError, DataWarning
from tests.helpers import AGREEMENT, as_text

SCALES = [
    AGREEMENT,
    [
        "Disagree strongly",
        "Somewhat disagree",
        "Neither agree nor disagree",
        "Slightly agree",
        "AGREE",
    ],
    ["Never", "Rarely", "Sometimes", "Often", "Always"],
    ["Very dissatisfied", "Dissatisfied", "Satisfied", "Very satisfied"],
    ["Not at all likely", "Not very likely", "Somewhat likely", "Very likely", "Extremely likely"],
    ["Poor", "Fair", "Good", "Very good", "Excellent"],
    ["low", "medium", "high"],
    ["None", "Mild", "Moderate", "Severe"],
    ["No", "Yes"],
    ["not too happy", "pretty happy", "very happy"],
    ["<12", "12", "13-16", "17+"],
    ["1 - Never", "2 - Once a month", "3 - Once a week", "10 - Daily"],
    ["None", "1-2", "3-9", "10 or more"],
    ["Under $9,000", "$9,000 - $49,999", "$50,000+"],
]


def levels_of(values, **options):
    values = list(values) * 4
    frame = pd.DataFrame(
        {"q": values, "other": (np.arange(len(values)) >= len(values) / 2).astype(int)}
    )
    return OrdinalMixtureModel(frame, 1, **options).levels["q"]


def pasted(error, option):
    return ast.literal_eval(re.search(rf"{option}=([\[{{].*[\]}}])", str(error.value))[1])


@given(st.data())
@pytest.mark.parametrize("scale", SCALES, ids=lambda scale: scale[0])
def test_known_scales_are_ordered_whatever_the_row_order(scale, data):
    assert levels_of(data.draw(st.permutations(scale))) == scale


def test_case_and_spaces_do_not_make_new_answers():
    assert [
        label.lower().strip(".")
        for label in levels_of(["agree ", " AGREE", "Agree.", "strongly\u00a0 agree", "Disagree"])
    ] == ["disagree", "agree", "strongly agree"]


@pytest.mark.parametrize(
    "labels",
    [
        ["red", "green", "blue"],
        ["2 sols", "1 orbit", "9 moons"],
        ["500-999", "1.000-2.000"],
        ["0-1", "2024-02-03", "8+"],
        ["Agree", "Agre", "Disagree"],
        ["1/2", "1/4", "2"],
    ],
)
def test_doubtful_text_is_asked_about_and_no_order_is_guessed(labels):
    with pytest.raises(DataError, match="no evident order") as error:
        levels_of(labels)
    assert "levels=[" not in str(error.value)
    assert levels_of(labels, levels={"q": labels}) == labels


@pytest.mark.parametrize(
    "blank",
    ["Don't know", "Don\u2019t know", "N/A", "Prefer not to say", "9 - Refused", "not applicable"],
)
@pytest.mark.parametrize("ordered", [False, True])
def test_non_answers_are_never_placed_on_the_scale(answers, blank, ordered):
    frame = as_text(answers)
    frame.loc[:9, "x2"] = blank
    frame = (
        frame.astype(pd.CategoricalDtype([*AGREEMENT, blank], ordered=True)) if ordered else frame
    )
    with pytest.raises(DataError, match="'x2'") as error:
        OrdinalMixtureModel(frame, missing_values=[99])
    assert pasted(error, "missing_values") == [99, blank]
    assert OrdinalMixtureModel(frame, missing_values=[blank]).levels["x2"] == AGREEMENT


def test_every_spelling_of_the_codes_gives_one_fit(answers):
    expected = OrdinalMixtureModel(answers, 1).fit().objective
    gaps = {1: -3, 2: 0, 3: 2, 4: 10, 5: 11}
    forms = [
        answers - 1,
        answers / 2,
        answers.astype(str),
        answers.astype("Int64"),
        answers.astype("uint8"),
        answers.astype("category"),
        answers.map(gaps.get),
        answers.map(gaps.get).astype(str),
        answers.to_numpy(),
        answers.to_numpy().tolist(),
        as_text(answers),
    ]
    for form in forms:
        assert OrdinalMixtureModel(form, 1).fit().objective == expected


def test_declared_orders_hold_and_unused_categories_are_noted(answers):
    assert levels_of([1, 2, 3], levels={"q": [3, 1, 2]}) == [3, 1, 2]
    frame = answers.assign(
        x1=pd.Categorical(answers.x1, [5, 4, 0, 3, 2, 1], ordered=True),
        x2=pd.cut(answers.x2, [0, 1, 3, 5]),
    )
    results = OrdinalMixtureModel(frame, 1).fit()
    assert results.model.levels["x1"] == [5, 4, 3, 2, 1]
    assert results.notes == ["Nobody chose 0 on item 'x1'; it is left out of the fit."]
    assert len(results.predict(frame)) == 1000


@pytest.mark.parametrize(
    ("codes", "suspects"),
    [
        ([1, 2, 3, 4, 5, 99], "[99]"),
        ([-9, 1, 2, 3], "[-9]"),
        ([1, 2, 3, 4, 8, 9], "[8, 9]"),
        ([-1, 1, 2, 98], "[-1, 98]"),
        ([1, 2, 3, 3.41, 4], "[3.41]"),
    ],
)
def test_codes_that_look_missing_get_a_warning(codes, suspects):
    with pytest.warns(DataWarning, match=re.escape(f"missing_values={suspects}")):
        levels_of(codes)


@pytest.mark.parametrize(
    "codes",
    [
        [-2, -1, 0, 1, 2],
        [-2, -1, 1, 2],
        list(range(1, 10)),
        [1, 2, 3, 4, 5, 7],
        [10, 20, 30],
        [0, 25, 50, 100],
    ],
)
def test_ordinary_codes_get_none(codes):
    assert levels_of(codes) == codes


def test_missing_answers_follow_the_option(answers):
    frame = answers.copy()
    frame.loc[:49, "x1"] = 99
    dropped = OrdinalMixtureModel(frame, 1, missing="drop", missing_values={"x1": 99}).fit()
    assert dropped.objective == OrdinalMixtureModel(answers[50:], 1).fit().objective
    assert (dropped.nobs, len(dropped.predict())) == (950, 1000)
    assert "50 respondents" in dropped.notes[0]
    assert len(dropped.predict(frame)) == 1000
    with pytest.raises(DataError, match="'x1' has 50 missing"):
        OrdinalMixtureModel(frame, missing="raise", missing_values=[99])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.assign(x2=3), {}, "'x2'.*constant"),
        (lambda f: f.assign(x2=np.nan), {}, "'x2'.*no answers"),
        (lambda f: f.assign(id=range(1000)), {}, "'id'.*identifier"),
        (lambda f: f[:40].assign(id=range(40)), {}, "'id'.*identifier"),
        (lambda f: f.assign(z=np.sin(f.index)), {}, "'z'.*continuous"),
        (lambda f: f.assign(when=pd.Timestamp("2020-01-01")), {}, "'when'.*date"),
        (lambda f: f.assign(x2=f.x2.replace(5, np.inf)), {}, "'x2'.*inf"),
        (lambda f: f.assign(x2=[[1]] * 1000), {}, "'x2'.*lists"),
        (lambda f: f.rename(columns={"x2": "x1"}), {}, "'x1' is duplicated"),
        (lambda f: f[["x1"]], {}, "at least 2 items"),
        (lambda f: f[:0], {}, "no rows"),
        (lambda f: f.x1, {}, "DataFrame or a 2-D array"),
        (lambda f: np.ones((10, 151)), {}, "151 items; the limit is 150"),
        (lambda f: f.assign(x2=f.index % 51), {}, "at most 50 categories"),
        (lambda f: f.assign(n=-1), {"freq_weights": "n"}, "negative: -1 in row 1, counting"),
        (lambda f: f.assign(n=f.x1.where(f.index != 7)), {"freq_weights": "n"}, "missing.*row 8"),
        (lambda f: f.assign(n=0.001), {"freq_weights": "n"}, "proportions"),
        (lambda f: f, {"freq_weights": [1, 2]}, "each of the 1,000 rows"),
        (lambda f: f, {"weights": "X1"}, "Did you mean 'x1'"),
        (lambda f: f, {"weights": pd.Series(1, range(1, 1001))}, "index"),
        (lambda f: f, {"strata": np.arange(1000) == 0}, "Stratum True has a single"),
        (lambda f: f, {"levels": [1, 2, 3, 4]}, "'x1' has the answer 5"),
        (lambda f: f, {"levels": {"x9": [1, 2]}}, "'x9', which is not an item"),
        (lambda f: f, {"n_clusters": 31}, "from 1 to 30"),
        (lambda f: f, {"n_dims": 6}, "more than the 5 items"),
    ],
)
def test_bad_input_names_its_cause(answers, change, options, message):
    with pytest.raises(ValueError, match=message):
        OrdinalMixtureModel(change(answers), **options)


def test_new_rows_must_use_the_fitted_categories(fitted, answers):
    with pytest.raises(DataError, match="'x3' has the unknown answer 99"):
        fitted.predict(answers.assign(x3=99))
    with pytest.raises(DataError, match="lack the item 'x3'"):
        fitted.predict(answers.drop(columns="x3"))


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
@pytest.mark.parametrize("n_clusters", [1, 2])
def test_identical_items_get_a_warning_and_a_finite_fit(answers, n_clusters):
    with pytest.warns(DataWarning, match="'x1' and 'twin' are identical"):
        model = OrdinalMixtureModel(answers.assign(twin=answers.x1), n_clusters)
    results = model.fit(n_starts=3)
    assert np.isfinite(
        [results.objective, results.llf, *results.params, *results.posterior().iloc[:, 0]]
    ).all()
    assert "identical" in str(results.summary())


def test_the_users_frame_and_the_model_are_independent(answers):
    frame = as_text(answers).assign(w=np.arange(1.0, 1001), age=np.arange(1000.0) % 7)
    original = frame.copy()
    model = OrdinalMixtureModel.from_formula("x1 + x2 + x3 ~ age", frame, weights="w")
    before = str(model.fit(n_starts=3).summary())
    pd.testing.assert_frame_equal(frame, original)
    frame.iloc[:500] = frame.iloc[0].tolist()
    assert str(model.fit(n_starts=3).summary()) == before


def test_every_form_of_table_gives_one_fit(gss, people):
    expected = OrdinalMixtureModel(people, 1).fit()
    text, sides = people.astype(str), ["schooling", "siblings"]
    tables = [
        gss,
        gss.rename(columns={"count": "FREQ"}).sample(frac=1, random_state=0),
        gss.set_index([*sides, "happiness"]),
        text.value_counts(),
        pd.crosstab([people.schooling, people.siblings], people.happiness),
        pd.crosstab([people.schooling, people.siblings], people.happiness, margins=True),
        pd.crosstab(
            text.schooling, [text.siblings, text.happiness], margins=True, margins_name="Everyone"
        ),
    ]
    for table in tables:
        results = OrdinalMixtureModel.from_table(table, 1).fit()
        pd.testing.assert_series_equal(results.params, expected.params)
    array = OrdinalMixtureModel.from_table(
        gss["count"].to_numpy().reshape(4, 5, 3), 1, names=list(people)
    ).fit()
    assert array.objective == expected.objective
    assert array.posterior().index.names == list(people)
    assert len(array.posterior()) == 60


def test_an_axis_declares_its_order_unless_it_is_alphabetical():
    counts = [[9, 3, 0], [4, 8, 3], [1, 5, 9]]
    table = pd.DataFrame(counts, ["tiny", "big", "huge"], ["none", "some", "all"])
    for form in (table, Table(table)):
        model = OrdinalMixtureModel.from_table(form, 1)
        assert (model.levels, model.nobs) == (
            {"x1": ["tiny", "big", "huge"], "x2": ["none", "some", "all"]},
            42,
        )
    with pytest.raises(DataError, match="no evident order"):
        OrdinalMixtureModel.from_table(table.sort_index(), 1)
    with pytest.raises(DataError, match="no evident order"):
        OrdinalMixtureModel.from_table(table.stack(), 1)


def test_tables_that_are_unclear_are_refused(gss, answers):
    for table, message in (
        (answers, "No count column"),
        (gss.assign(n=1), "could each hold"),
        (np.ones((200, 3)), "too large"),
        (answers.x1, "MultiIndex"),
    ):
        with pytest.raises(DataError, match=message):
            OrdinalMixtureModel.from_table(table)
    with pytest.warns(DataWarning, match="freq_weights='count'"):
        OrdinalMixtureModel(answers.rename(columns={"x5": "count"}))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x1 + x9", "'x9', which is not a column"),
        ("x1 + np.log(x2)", "column names joined by"),
        ("x1 + sleep quality", "Q\\("),
        ("x1 + (", "cannot be read"),
        ("~ x1", "items on its left"),
        ("x1 + x2 + x3 ~ x4.abs()", "not supported"),
        ("x1 + x2 + x3 ~ open(x4)", "not supported"),
        ("x1 + x2 + x3 ~ x4 + I(2 * x4)", "collinear"),
        ("x1 + x2 + x3 ~ C(x4 > 9)", "constant"),
        ("x1 + x2 + x3 ~ np.log(x4 - 1)", "infinite"),
    ],
)
def test_bad_formulas_name_their_cause(answers, formula, message):
    with pytest.raises(DataError, match=message):
        OrdinalMixtureModel.from_formula(formula, answers)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shares": [0.5, 0.6]}, "sum to 1"),
        ({"means": [[0, 0]]}, "shape"),
        ({"covariances": [[[1, 2], [2, 1]]] * 2}, "positive definite"),
        ({"thresholds": [[1, 0], [0]]}, "rising"),
    ],
)
def test_a_latent_mixture_is_checked(change, message):
    good = {
        "shares": [0.5, 0.5],
        "means": np.eye(2),
        "covariances": [np.eye(2)] * 2,
        "thresholds": [[0], [0]],
    }
    with pytest.raises(ValueError, match=message):
        LatentMixture(**good | change)


def test_too_little_information_is_said(answers):
    with pytest.warns(DataWarning, match="look like a cross-table"):
        OrdinalMixtureModel(pd.crosstab(answers.x1, answers.x2).iloc[:, :2], 1)
    notes = (
        OrdinalMixtureModel(answers, 1, psu=answers.index % 8, strata=answers.index % 2).fit().notes
    )
    assert "only 6 degrees of freedom" in notes[0]
    assert "fewer respondents than parameters" in " ".join(
        OrdinalMixtureModel(answers[:25], 1).fit().notes
    )


@given(st.integers(0, 10**6), st.integers(2, 150), st.integers(2, 50), st.integers(1, 300))
def test_rows_collapse_to_their_distinct_patterns(seed, n_items, size, n_rows):
    rng = np.random.default_rng(seed)
    # Rows that differ in a single answer, wherever it falls in the sort keys.
    codes = np.tile(rng.integers(-1, size, n_items, np.int8), (n_rows, 1))
    codes[np.arange(n_rows), rng.integers(0, n_items, n_rows)] = rng.choice([-1, size - 1], n_rows)
    sizes = np.full(n_items, size)
    patterns, places = collapse(codes, np.ones(n_rows), sizes)
    assert np.array_equal(patterns.codes[places], codes)
    assert sorted(patterns.weights) == sorted(np.unique(codes, axis=0, return_counts=True)[1])
    shuffled = collapse(rng.permutation(codes), np.ones(n_rows), sizes)[0]
    assert np.array_equal(shuffled.codes, patterns.codes)
