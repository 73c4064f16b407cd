"""Groups and waves as a user meets them, against known truths and plain estimators."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import ordmix
from benchmarks import panels
from benchmarks.comparisons import fitted as fit
from benchmarks.comparisons import one_test, order_of
from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataError, DataWarning, RowsNotSavedError
from tests.helpers import Page, mixed_answers


@pytest.fixture(scope="module")
def followed():
    answers, keys = panels.panel(0, False, 1500)
    return fit(answers, False), keys, answers


@pytest.fixture(scope="module")
def certain():
    """Clusters that leave no doubt, so that counting is the right estimator."""
    rng = np.random.default_rng(0)
    first, age = rng.random(500) < 0.35, rng.normal(40, 10, 500)
    second = first ^ (rng.random(500) < 1 / (1 + np.exp(3 - 0.05 * age)))
    data = pd.DataFrame({"person": [*range(500)] * 2, "wave": np.repeat(["pre", "post"], 500)})
    data = data.assign(high=np.append(first, second), age=np.tile(age, 2))
    data["w"], data["region"] = np.tile(rng.uniform(0.5, 2, 500), 2), rng.choice([*"abc"], 1000)
    frame = pd.DataFrame(12 * data[["high"]].to_numpy() + rng.normal(size=(1000, 3)))
    return frame, data


def fit_certain(frame, **design):
    return OrdinalMixtureModel(frame, covariance="diagonal", continuous=True, **design).fit()


def within(table, truth):
    return (np.abs(table["estimate"] - np.ravel(truth)) < 3.3 * table["se"]).all()


@pytest.mark.parametrize("joint", [False, True])
def test_with_certain_clusters_shares_are_weighted_means_with_clustered_errors(certain, joint):
    frame, data = certain
    found = fit_certain(frame, weights=data.w, psu=data.person).groups(data.region, joint=joint)
    plain = sm.WLS(1.0 * data.high, pd.get_dummies(data.region, dtype=float), data.w).fit(
        cov_type="cluster", cov_kwds={"groups": data.person}
    )
    table = found.estimates().xs(2, level="cluster")
    np.testing.assert_allclose(table["estimate"], plain.params, atol=1e-5)
    np.testing.assert_allclose(table["se"], plain.bse, rtol=0.005)
    wald = plain.wald_test("a = b, b = c", scalar=True).statistic
    assert found.tests.loc["all", "wald"] == pytest.approx(wald, rel=0.01)
    assert found.contrasts()["se"].iloc[0] == pytest.approx(plain.t_test("a = b").sd.item(), 0.005)


def test_with_certain_clusters_moves_are_counts_and_their_covariates_a_logit(certain):
    frame, data = certain
    results, first, second = fit_certain(frame), data.high[:500], data.high[500:].to_numpy()
    found = results.transitions("person", "wave", data=data)
    counted = pd.crosstab(first, second, normalize="index")
    np.testing.assert_allclose(found.matrix("post"), counted, atol=1e-5)
    expected = np.sqrt(counted.iloc[0].prod() / (~first).sum())
    assert found.estimates()["se"].iloc[0] == pytest.approx(expected, rel=1e-3)
    slopes = results.transitions(data.person, data.wave, covariates=data[["age"]])
    table, terms = slopes.estimates("covariates"), sm.add_constant(data.age[:500])
    for place, y, x in ((0, first, terms), (1, second[~first], terms[~first])):
        plain = sm.Logit(y, x).fit(disp=False, cov_type="HC0")
        assert table.iloc[place, :2].tolist() == pytest.approx(
            [plain.params.age, plain.bse.age], 2e-3
        )
    assert slopes.df_model - found.df_model == 3


def test_moves_are_recovered_where_counting_assigned_clusters_fails(followed):
    results, keys, _ = followed
    found, order = results.transitions(keys.person, keys.wave, True), order_of(results)
    assert within(found.estimates().iloc[(3 * order[:, None] + order).ravel()], panels.MOVES)
    wide = keys.assign(g=results.predict()).pivot(index="person", columns="wave", values="g")
    counted = np.diag(pd.crosstab(wide[1], wide[2], normalize="index")).mean()
    assert counted + 0.04 < np.diag(found.matrix()).mean()
    assert (found.nobs, found.df_model) == (keys.person.nunique(), results.df_model + 6)
    every = found.posterior(every_wave=True)
    np.testing.assert_allclose(every.loc[pd.MultiIndex.from_frame(keys)], found.posterior())
    assert len(every) == 3 * found.nobs
    assert found.predict().index.equals(keys.index)
    assert not found.invariance()["biased"].any()


def test_the_order_of_rows_and_the_names_of_waves_change_nothing(followed):
    results, keys, answers = followed
    tidy = keys.sort_values(["person", "wave"])
    names = ("wave " + (5 * tidy.wave).astype(str)).sample(frac=1, random_state=0)
    other = fit(answers.loc[tidy.index], False).transitions(tidy.person.map("p{}".format), names)
    found = results.transitions(keys.person, keys.wave)
    np.testing.assert_allclose(other.estimates(), found.estimates(), atol=1e-4)
    assert other.shares().index.tolist() == ["wave 5", "wave 10", "wave 15"]


def test_counts_stand_for_so_many_people():
    answers, keys = panels.panel(2, False, 300, 2)
    counts = 1 + keys.person % 2
    long = pd.concat([keys, keys[counts > 1].assign(person=lambda x: -x.person)])
    options = {"n_clusters": 3, "covariance": "diagonal"}
    short = OrdinalMixtureModel(answers, freq_weights=counts, **options).fit(n_starts=4)
    whole = OrdinalMixtureModel(answers.loc[long.index], **options).fit(n_starts=4)
    found = short.transitions(keys.person, keys.wave), whole.transitions(long.person, long.wave)
    np.testing.assert_allclose(found[0].estimates(), found[1].estimates(), atol=1e-3)
    assert found[0].bic == pytest.approx(found[1].bic, abs=0.01)


@pytest.mark.parametrize("joint", [False, True])
def test_a_continuum_has_means_changes_and_stability(joint):
    answers, groups = panels.grouped(0, True, 1000)
    found = fit(answers, True).groups(groups, joint=joint)
    order = order_of(found.measurement)
    assert within(found.estimates().iloc[[*order, *order + 2]], panels.MEANS)
    answers, keys = panels.panel(0, True, 1000)
    found = fit(answers, True).transitions(keys.person, keys.wave, joint=joint)
    order = order_of(found.measurement)
    assert within(found.estimates("changes").iloc[order], np.diff(panels.MEANS, axis=0))
    assert within(found.estimates("stability").iloc[order], panels.STABILITY)
    assert found.plot().axes
    with pytest.raises(ValueError, match="A continuum has no"):
        found.posterior()


@pytest.mark.parametrize("continuum", [False, True])
def test_one_biased_item_is_found_alone(continuum):
    answers, groups = panels.grouped(3, continuum, shift=0.7)
    found = fit(answers, continuum).groups(groups)
    table = found.invariance()
    assert table.index[table["adjusted"] < 0.05].tolist() == ["q1"]
    assert (table.loc["q1", "size"], table.loc["q1", "highest"]) == (
        pytest.approx(0.7, abs=0.15),
        1,
    )
    moves = found.without("q1").estimates()["estimate"] - found.estimates()["estimate"]
    assert table.loc["q1", "change"] == pytest.approx(moves.abs().max())
    assert "'q1'" in found.notes[0]
    assert found.overall_invariance()["pvalue"] < 0.001


def test_the_overall_test_is_against_a_fit_to_each_group():
    answers, groups = panels.grouped(1, False, 400)
    options = {"n_clusters": 2, "nominal": True}
    found = OrdinalMixtureModel(answers > 3, **options).fit(penalty=0).groups(groups, joint=True)
    own = [
        OrdinalMixtureModel(x, **options).fit(penalty=0) for _, x in (answers > 3).groupby(groups)
    ]
    test = found.overall_invariance()
    assert test["separate_llf"] == pytest.approx(sum(each.llf for each in own), abs=0.01)
    assert (test["llf"], test["df"]) == (pytest.approx(found.llf, abs=0.01), 16)


def test_an_answer_that_one_group_happens_to_lack_is_no_bias():
    answers, groups = panels.grouped(0, False)
    answers.loc[[600, 700, 800, 900], "q0"] = 6
    results = OrdinalMixtureModel(answers, 3, nominal=True).fit(n_starts=4)
    assert results.groups(groups).invariance().loc["q0", "adjusted"] > 0.05


def test_types_of_many_small_groups_are_recovered():
    answers, schools, types = panels.schools(0, 350, 15)
    results = fit(answers, False)
    found = results.groups(schools, 2)
    assert (found.predict().to_numpy() - 1 == types).mean() > 0.9
    assert within(found.estimates("types"), [0.6, 0.4])
    assert within(found.estimates().iloc[order_of(results)], [0.7, 0.2, 0.1])
    assert found.tests["pvalue"].item() < 1e-10
    with pytest.warns(DataWarning, match="350 values of 'school' had fewer than 20"):
        each = results.groups(schools)
    assert each.bic > found.bic
    assert 0.1 < each.estimates()["se"].median() < 0.15


def test_one_step_is_no_lower_than_two_and_keeps_its_covariates(fitted, outside, tmp_path):
    named = fitted.named(["many", "few"])
    two, one = (named.membership("age", outside, joint) for joint in (False, True))
    assert (two.measurement, two.df_model) == (named, fitted.df_model + 1)
    assert two.llf < one.llf < two.llf + 40
    assert one.params.loc["age", "few"] == pytest.approx(two.params.loc["age", "few"], abs=0.02)
    np.testing.assert_allclose(one.predict().mean(), one.measurement.shares, atol=1e-3)
    for found in (one, two):
        found.save(tmp_path / "m.json")
        assert str(ordmix.load(tmp_path / "m.json").membership()) == str(found)


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
@pytest.mark.parametrize(
    "structure",
    [
        {"n_clusters": 2, "n_factors": 1, "response_style": True},
        {"n_clusters": 1, "n_factors": 2, "response_style": True},
        {"n_clusters": 2, "covariance": "equal"},
        {"n_clusters": 2, "covariance": "varying-diagonal"},
        {"n_clusters": 1},
    ],
)
def test_every_structure_works_with_gaps_and_weights(structure):
    frame = mixed_answers(600)[0].drop(columns=["q3", "q4", "q5", "q10", "q11"])
    options = {"nominal": "colour", "continuous": "height", "weights": 1 + np.arange(600) // 2 % 3}
    results = OrdinalMixtureModel(frame, **structure, **options).fit(n_starts=2)
    rows = np.arange(600)
    two, one = (results.transitions(rows // 2, rows % 2, joint=joint) for joint in (False, True))
    assert one.llf > two.llf - 0.5
    for found in (one, two, results.groups(rows % 3)):  # all the rows are independent and alike
        assert found.tests["pvalue"].iloc[0] > 0.001
    assert two.invariance()["adjusted"].min() > 0.01
    assert two.matrix().std().max() < 0.15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda keys: keys.assign(person=keys.person // 2), "more than one row in wave"),
        (lambda keys: keys.assign(wave=1), "1 wave, and a comparison needs two"),
        (lambda keys: keys.assign(person=range(len(keys))), "No person has two waves"),
        (
            lambda keys: keys.assign(wave=keys.wave.map({1: "x", 2: "b", 3: "m"})),
            "no evident order",
        ),
        (lambda keys: keys[1:], "one value for each"),
    ],
)
def test_a_faulty_panel_names_its_cause(followed, change, message):
    with pytest.raises(DataError, match=message):
        followed[0].transitions("person", "wave", data=change(followed[1]))


def test_missing_labels_and_a_group_of_one_are_counted(followed):
    results, keys, _ = followed
    labels = keys.wave.astype(object).mask(keys.index < 7)
    labels[7] = 9
    with pytest.warns(DataWarning) as said:
        found = results.groups(labels)
    assert "7 rows with no value of 'wave'" in str(said[0].message)
    assert "1 value only one: 9" in str(said[1].message)
    assert found.nobs == len(keys) - 7
    assert (found.estimates().loc[9].eval("upper - lower") > 0.75).all()


@pytest.mark.parametrize("include_data", [False, True])
@pytest.mark.parametrize("kind", ["groups", "types", "moves", "continuum"])
def test_a_comparison_is_saved_whole(kind, include_data, tmp_path):
    answers, keys = panels.panel(0, kind == "continuum", 400)
    results, people = fit(answers, kind == "continuum"), keys.person.map("id-{}".format)
    found = {
        "groups": lambda: results.named([*"abc"]).groups(keys.wave, joint=True),
        "types": lambda: results.groups(keys.person % 30, 2),
        "moves": lambda: results.transitions(people, keys.wave, covariates=keys.person % 2),
        "continuum": lambda: results.transitions(people, keys.wave, joint=True),
    }[kind]()
    found.save(tmp_path / "m.json", include_data=include_data)
    loaded = ordmix.load(tmp_path / "m.json")
    assert (type(loaded), str(loaded)) == (type(found), str(found))
    pd.testing.assert_frame_equal(loaded.estimates(), found.estimates())
    pd.testing.assert_frame_equal(loaded.invariance(), found.invariance())
    assert str(loaded.measurement.summary()) == str(found.measurement.summary())
    assert loaded.plot().axes
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    if include_data and kind in ("types", "moves"):
        pd.testing.assert_frame_equal(loaded.posterior(), found.posterior(), atol=1e-6)
    elif kind == "moves":
        assert "id-" not in (tmp_path / "m.json").read_text()
        with pytest.raises(RowsNotSavedError):
            loaded.posterior()


def test_analyze_compares_on_the_model_of_its_verdict(tmp_path):
    answers, groups = panels.grouped(0, True, shift=0.6)
    data = answers.assign(land=groups.map({0: "<b>north", 1: "south"}))
    found = ordmix.analyze(data, group="land", response_style=False)
    assert (found.verdict, found.groups.measurement) == ("continuum", found.continuum)
    segments = found.best.groups(data.land).invariance()
    assert segments.index[segments["biased"]].tolist() == ["q1"]
    found.report(tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "<b>north" in page.texts
    assert "may be unfair" in " ".join(page.texts).partition("By land")[0]


def test_a_repeated_identifier_leads_to_following_people(run):
    answers, keys = panels.panel(0, False, 400)
    keys.rename(columns={"person": "id"}).join(answers).to_csv("a.csv", index=False)
    command = "analyze a.csv --clusters 3 --response-style none --report r.html "
    assert "pass --person id --wave wave." in run(command)[2]
    status, out, err = run(command + "--person id --wave wave")
    assert (status, "identifier" in err) == (0, False)
    assert "Change over wave" in Path("r.html").read_text(encoding="utf-8")
    assert "95% intervals" in out


@pytest.mark.parametrize("continuum", [False, True])
def test_the_size_of_a_large_shift_is_not_shrunk_by_the_shift_itself(continuum):
    sizes = [one_test(seed, continuum, 1.0)[0]["its mean size"] for seed in range(4)]
    assert np.mean(sizes) == pytest.approx(1.0, abs=0.12)
