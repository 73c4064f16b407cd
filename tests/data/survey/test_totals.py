"""A table with totals, in any form that a program writes, gives the right N or a clear error."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.contingency_tables import SquareTable, Table

from ordmix import OrdinalMixtureModel
from ordmix._data.survey.totals import find_totals
from ordmix.exceptions import DataError, DataWarning

OFTEN = ["Never", "Rarely", "Sometimes", "Often"]
N = 900


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    codes = np.digitize(rng.normal(size=(N, 1)) + rng.normal(size=(N, 3)), [-1, 0, 1])
    return pd.DataFrame(
        {
            name: pd.Categorical.from_codes(column, OFTEN, ordered=True)
            for name, column in zip("abc", codes.T, strict=True)
        }
    )


def crosstab(people, name="All"):
    return pd.crosstab(people.a, people.b, margins=True, margins_name=name)


def three_way(people):
    return pd.crosstab([people.a, people.c], people.b, margins=True)


def add_margins(people, label="Sum"):
    """R's as.data.frame(addmargins(table)), or with None, SQL's CUBE."""
    text = people.astype(object)
    for name in text:
        text = pd.concat([text, text.assign(**{name: label})])
    return text.value_counts(dropna=False).rename("Freq").reset_index()


def with_subtotals(people, label):
    """A spreadsheet's pivot table. ``label`` gives a subtotal's two row labels."""
    text, parts = people.astype(str), []
    for outer in OFTEN:
        part = pd.crosstab([text.a, text.c], text.b).loc[[outer]][OFTEN]
        parts += [part, pd.DataFrame([part.sum()], pd.MultiIndex.from_tuples([label(outer)]))]
    grand = pd.concat(parts[::2]).sum()
    parts.append(pd.DataFrame([grand], pd.MultiIndex.from_tuples([("Grand Total", "")])))
    return pd.concat(parts).pipe(lambda x: x.assign(**{"Grand Total": x.sum(axis=1)}))


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv()), index_col=0)


def row_totals(people, name):
    table = pd.crosstab(people.a, people.b)
    return table.assign(**{name: table.sum(axis=1)})


NAMED = {
    "pandas": crosstab,
    "pandas, three items": three_way,
    "pandas, three items across": lambda x: three_way(x).T,
    "stacked": lambda x: crosstab(x).stack(),
    "long": lambda x: crosstab(x).stack().rename("n").reset_index(),
    "totals first": lambda x: crosstab(x, "Total").iloc[::-1, ::-1],
    "one margin": lambda x: crosstab(x, "Total").iloc[:-1],
    "German": lambda x: crosstab(x, "Gesamt"),
    "statsmodels": lambda x: Table(crosstab(x)),
    "statsmodels, square": lambda x: SquareTable(crosstab(x)),
    "R": add_margins,
    "R, with factors": lambda x: add_margins(x).astype(
        dict.fromkeys("abc", pd.CategoricalDtype([*OFTEN, "Sum"], ordered=True))
    ),
    "from a file": lambda x: through_csv(crosstab(x, "Grand Total")),
    "a column called N": lambda x: row_totals(x, "N"),
    "a column called N, from a file": lambda x: through_csv(row_totals(x, "N")),
    "subtotals": lambda x: with_subtotals(x, lambda outer: (outer, "Subtotal")),
}
UNNAMED = {
    "array": lambda x: crosstab(x).to_numpy(),
    "array, totals first": lambda x: crosstab(x).to_numpy()[::-1, ::-1],
    "another word": lambda x: crosstab(x, "Yhteensä"),
    "Excel's subtotals": lambda x: with_subtotals(x, lambda outer: (f"{outer} Total", "")),
    "SQL": lambda x: add_margins(x, None),
}


@pytest.mark.parametrize("form", NAMED)
def test_named_totals_are_left_out(people, form):
    model = OrdinalMixtureModel.from_table(NAMED[form](people), 1)
    assert model.nobs == N
    assert all(sorted(levels) == sorted(OFTEN) for levels in model.levels.values())


@pytest.mark.parametrize("form", UNNAMED)
def test_totals_without_a_name_are_left_out_with_a_warning(people, form):
    with pytest.warns(DataWarning, match="Left out as totals"):
        model = OrdinalMixtureModel.from_table(UNNAMED[form](people), 1)
    assert model.nobs == N
    assert {len(levels) for levels in model.levels.values()} == {4}
    assert any("Left out as totals" in note for note in model.fit().notes)


def test_totals_of_rounded_weights_are_left_out(people):
    weights = np.random.default_rng(1).lognormal(0, 0.4, N)
    table = pd.crosstab(people.a, people.b, weights, aggfunc="sum", margins=True).round()
    assert OrdinalMixtureModel.from_table(table, 1).nobs == table.iloc[:-1, :-1].sum().sum()


def test_totals_that_do_not_add_up_are_refused(people):
    with_blanks = crosstab(people)
    with_blanks.iloc[:, -1] += 9
    with_blanks.iloc[-1, :] += 9
    mistyped = crosstab(people, "Total")
    mistyped.iloc[0, 0] += 100
    for table in (with_blanks, mistyped):
        with pytest.raises(DataError, match="looks like a total"):
            OrdinalMixtureModel.from_table(table, 1)


def test_an_answer_that_looks_like_a_total_stays_if_it_is_listed_or_on_a_scale(people):
    table = crosstab(people)
    listed = OrdinalMixtureModel.from_table(table, 1, levels=[*OFTEN, "All"])
    assert listed.nobs == 4 * N
    amounts = ["none", "some", "all"]
    skewed = pd.DataFrame([[9, 3, 20], [4, 8, 30], [15, 25, 90]], amounts, amounts)
    assert OrdinalMixtureModel.from_table(skewed, 1).nobs == 204
    binomial = 100 * np.outer([1, 2, 1], [1, 2, 1])
    assert OrdinalMixtureModel.from_table(binomial, 1).nobs == 1600


def test_rows_that_are_fitted_as_they_stand_may_hold_no_totals(people):
    with pytest.raises(DataError, match="count people twice"):
        OrdinalMixtureModel(add_margins(people), 1, freq_weights="Freq", nominal=True)


@given(st.integers(0, 10**6), st.lists(st.integers(2, 5), min_size=2, max_size=4))
def test_the_margins_of_any_array_are_found_and_nothing_else(seed, sizes):
    rng = np.random.default_rng(seed)
    core = table = rng.poisson(rng.lognormal(5, 1, sizes))
    for axis in np.flatnonzero(rng.random(len(sizes)) < 0.6):
        table = np.concatenate([table, table.sum(axis, keepdims=True)], axis)
    places = np.indices(table.shape).reshape(len(sizes), -1).T
    totals = find_totals(pd.DataFrame(places), 1.0 * table.ravel())
    assert np.array_equal(table.ravel()[~totals.cells], core.ravel())


@pytest.mark.parametrize("name", ["Freq", "n", "people"])
def test_counts_that_are_given_as_an_item_get_a_warning(people, name):
    table = people.value_counts(sort=False).rename(name).reset_index()
    with pytest.warns(DataWarning, match=f"freq_weights='{name}'"):
        OrdinalMixtureModel(table, 1)


def test_two_answers_need_no_order(people):
    sex = np.where(people.c > "Rarely", "Male", "Female")
    frame = people[["a", "b"]].assign(sex=sex)
    unordered = OrdinalMixtureModel(frame, 1).fit()
    reverse = OrdinalMixtureModel(frame, 1, levels={"sex": ["Male", "Female"]}).fit()
    assert unordered.llf == pytest.approx(reverse.llf)
    assert any("'Female' below 'Male'" in note for note in unordered.notes)
    assert not reverse.notes


@pytest.fixture
def crossed():
    counts = [[30, 12, 5], [14, 25, 9], [6, 17, 41], [2, 8, 33]]
    index, columns = (
        pd.Index([1, 2, 3, 4], name="ses"),
        pd.Index(["low", "medium", "high"], name="y"),
    )
    return pd.DataFrame(counts, index, columns)


def test_row_labels_in_a_column_are_not_counted_as_people(crossed):
    for table in crossed, crossed.assign(n=crossed.sum(axis=1)):
        with pytest.raises(DataError, match=r"set_index\('ses'\)"):
            OrdinalMixtureModel.from_table(table.reset_index(), 1)


def test_a_long_tables_row_numbers_are_no_item(gss):
    numbered = gss.iloc[3:40].reset_index(names="Unnamed: 0")
    with pytest.warns(DataWarning, match="only numbers"):
        model = OrdinalMixtureModel.from_table(numbered, 1)
    assert list(model.levels) == ["schooling", "siblings", "happiness"]


def test_tables_as_pandas_reads_or_pivots_them(crossed, gss):
    bare = crossed.set_axis([1, 2, 4, 5]).rename_axis(columns=None)
    assert OrdinalMixtureModel.from_table(bare, 1, names=["a", "b"]).nobs == 202
    with pytest.raises(DataError, match="fillna"):
        OrdinalMixtureModel.from_table(crossed.where(crossed > 2), 1)
    codes = gss.assign(**{name: gss[name].cat.codes for name in gss.columns[:3]})
    pivoted = codes.pivot_table(
        ["count"], ["schooling", "happiness"], "siblings", "sum", margins=True
    )
    assert OrdinalMixtureModel.from_table(pivoted, 1).nobs == 1517
    filled = pivoted.rename(index={"": 2})  # as read_excel fills the blank beside "All"
    assert OrdinalMixtureModel.from_table(filled, 1).nobs == 1517
