"""Panels as people keep them: dates, wide files with odd names, dropout and constant waves."""

import numpy as np
import pandas as pd
import pytest

import ordmix
from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataError, DataWarning

DATES = pd.to_datetime(["2020-01-01", "2020-02-01", "2020-07-01", "2026-01-01"])


def long_panel(values, waves):
    people = np.arange(len(values)).repeat(len(waves))
    return pd.DataFrame({"id": people, "t": list(waves) * len(values), "y": values.ravel()})


def curves(panel, n_clusters=1, **options):
    return OrdinalMixtureModel.from_panel(panel, "y", "id", "t", n_clusters, **options)


@pytest.mark.parametrize("dates", [DATES, DATES.date, DATES.astype(str), DATES.tz_localize("CET")])
def test_every_kind_of_date_counts_in_years(dates):
    rng, years = np.random.default_rng(0), np.array((DATES - DATES[0]).days / 365.25)
    values = rng.normal(size=(200, 1)) + 2 * years + 0.5 * rng.normal(size=(200, 4))
    results = curves(long_panel(values, dates), random="intercept").fit()
    assert results.params.filter(like="slope").iloc[0] == pytest.approx(2, abs=0.03)


def test_a_course_ends_where_its_class_was_last_seen(tmp_path):
    rng, months = np.random.default_rng(0), np.array([0, 1, 2, 3, 6, 12, 24])
    values = (np.arange(300) < 90)[:, None] * months + rng.normal(size=(300, 7))
    panel = long_panel(values, months).query("id >= 90 or t <= 3")
    results = curves(panel, 2, degree=2, random=False).fit(n_starts=5)
    assert "rises to 3.0 by t 3." in str(results.summary())
    assert "cluster 2 answered after t 3" in " ".join(results.notes)
    results.save(tmp_path / "m.json")
    assert str(ordmix.load(tmp_path / "m.json").summary()) == str(results.summary())


@pytest.mark.filterwarnings("ignore:.*has a spike")
def test_a_constant_wave_and_an_infinite_time_are_refused():
    values = np.random.default_rng(0).normal(size=(50, 3))
    with pytest.raises(DataError, match="At t 0, 'y' is 0 for everyone"):
        curves(long_panel(values * [0, 1, 1], range(3)))
    with pytest.raises(DataError, match="infinite time"):
        curves(long_panel(values, [0, 1, np.inf]))


@pytest.mark.parametrize(
    ("names", "left_out"),
    [
        (["pain_baseline", "pain_w4", "pain_w8"], "pain_baseline"),
        (["pain_w0", "pain_w2", "pain_w6", "pain_year1", "pain_year2"], "pain_year2"),
    ],
)
def test_a_wave_that_is_marked_otherwise_is_named_and_kept(names, left_out):
    wide = pd.DataFrame(np.tile(np.arange(len(names)), (5, 1)), columns=names)
    with pytest.warns(DataWarning, match=left_out):
        long = ordmix.to_long(wide, "pain")
    assert long.loc[long["person"] == 1, "pain"].is_monotonic_increasing
    assert left_out in long


def test_times_with_a_unit_are_read_and_bare_numbers_are_suggested():
    values = np.random.default_rng(0).integers(5, size=(40, 3))
    timed = pd.DataFrame(values, columns=["pain_12mo", "pain_0mo", "pain_3mo"])
    assert ordmix.to_long(timed)["wave"].unique().tolist() == [0, 3, 12]
    numbered = timed.set_axis(["sci7", "sci8", "sci10"], axis=1)
    with pytest.raises(DataError, match="'sci'"):
        ordmix.to_long(numbered)
    assert ordmix.to_long(numbered, "sci")["wave"].unique().tolist() == [7, 8, 10]


def test_a_growth_model_classifies_the_wide_file_that_it_was_fitted_to(run):
    rng = np.random.default_rng(0)
    values = (np.arange(150) % 3 == 0)[:, None] * 2 * np.arange(4) + rng.normal(size=(150, 4))
    wide = pd.DataFrame(values).add_prefix("pain_w").assign(person=np.arange(150)[::-1])
    wide.to_csv("wide.csv", index=False)
    line = "growth wide.csv --outcome pain --wide --clusters 2 --starts 2"
    assert run(f"{line} --save m.json --output fitted.csv")[0] == 0
    assert run("predict m.json wide.csv --output again.csv")[0] == 0
    fitted, again = (pd.read_csv(name)["cluster"] for name in ("fitted.csv", "again.csv"))
    pd.testing.assert_series_equal(fitted, again)
    assert ((again == 2) == (np.arange(150) % 3 == 0)).mean() > 0.95
