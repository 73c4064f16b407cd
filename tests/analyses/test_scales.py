"""Stated scales, constraints and direct effects, against lavaan and known truths."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit, logsumexp

import ordmix
from benchmarks.stated import SCALES, three_scales, with_direct_effect
from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataError, IdentificationError
from tests.helpers import FIXTURES, Page

LAVAAN = json.loads((FIXTURES / "lavaan" / "scales.json").read_text())
DATA = pd.read_csv(FIXTURES / "lavaan" / "scales.csv")
INDICES = ["cfi", "tli", "rmsea", "rmsea_lower", "rmsea_upper"]


def confirmatory(text, data=DATA):
    model = OrdinalMixtureModel(data, 1, factors=text, continuous="x1" in text or None)
    return model.fit(penalty=0)


@pytest.mark.parametrize("name", ["plain", "rich"])
@pytest.mark.parametrize(("kind", "tolerance"), [("continuous", 0.002), ("ordinal", 0.015)])
def test_a_confirmatory_fit_is_lavaans(kind, tolerance, name):
    peer = LAVAAN[kind][name]
    results = confirmatory(peer["model"])
    assert results.objective == pytest.approx(peer["llf"], abs=0.02)
    assert results.df_model == peer["n_params"]
    np.testing.assert_allclose(
        results.fit_indices[[*INDICES, "srmr"]], [*peer["indices"], peer["srmr"]], atol=tolerance
    )
    loadings = results.estimates("factor_loadings")
    for scale, item, estimate, error in peer["loadings"]:
        assert loadings.loc[(item, scale), "estimate"] == pytest.approx(estimate, abs=0.001)
        assert loadings.loc[(item, scale), "se"] == pytest.approx(error, rel=0.03)
    if kind == "continuous":
        assert results.fit_indices["chi2"] == pytest.approx(peer["chi2"], abs=0.02)


def test_modification_indices_are_lavaans_and_find_what_was_left_out():
    peer = LAVAAN["continuous"]["plain"]
    found = confirmatory(peer["model"]).modification_indices()
    np.testing.assert_allclose(found["chi2"][:3], peer["modifications"], rtol=0.002)
    text = LAVAAN["ordinal"]["plain"]["model"]
    assert confirmatory(text).modification_indices().index[0] == ("loading", "q5", "a")
    assert confirmatory(f"{text}; a =~ q5").modification_indices().index[0] == (
        "loading",
        "q4",
        "b",
    )


def test_the_steps_of_invariance_are_lavaans():
    results = confirmatory(LAVAAN["continuous"]["plain"]["model"])
    steps = results.groups(DATA.group).steps()[["chi2", "df", "cfi", "rmsea"]]
    np.testing.assert_allclose(steps, pd.DataFrame(LAVAAN["steps"]), rtol=2e-4, atol=1e-3)
    partial = results.groups(DATA.group, free=["x1"])
    assert partial.steps().loc["scalar", "chi2"] == pytest.approx(LAVAAN["partial"], abs=0.02)
    assert abs(partial.estimates("shifts")["estimate"]).sum() > 0.2


def test_classical_figures_follow_their_definitions():
    key = {"a": ["q1", "q2", "-q3", "q4"], "b": "q5:q8"}
    found = OrdinalMixtureModel(DATA, 1, factors=key).fit().dimensions()
    own = DATA[["q1", "q2", "q3", "q4"]] * [1, 1, -1, 1]

    def alpha(frame):
        return (1 - frame.var().sum() / frame.sum(axis=1).var()) / (1 - 1 / frame.shape[1])

    assert found.reliability.loc["a", "alpha"] == pytest.approx(alpha(own))
    assert found.reliability.loc["a", "ave"] == pytest.approx((found.loadings["a"] ** 2).sum() / 4)
    rest = own.drop(columns="q3")
    assert found.items.loc["q3", ["item_rest", "alpha_without"]].tolist() == pytest.approx(
        [own.q3.corr(rest.sum(axis=1)), alpha(rest)]
    )
    links = DATA.filter(like="q").corr().abs().to_numpy() - np.eye(8)
    within = links[:4, :4].sum() * links[4:, 4:].sum() / 12**2
    assert found.htmt.loc["a", "b"] == pytest.approx(links[:4, 4:].mean() / np.sqrt(within))
    assert (found.eigenvalues.iloc[:, 0] > found.eigenvalues.iloc[:, 1]).sum() == 2
    assert all(plot().axes[0].has_data() for plot in (found.plot_information, found.plot_scree))


@pytest.mark.parametrize("letter", "xq")
def test_a_constraint_is_a_tie_and_its_test_is_near_walds(letter):
    text = "a =~ x1 + l*x2 + x3 + l*x4; b =~ x5 + x6 + x7 + x8".replace("x", letter)
    tied, free = confirmatory(text), confirmatory(text.replace("l*", ""))
    equality = f"loading[{letter}2, a] = loading[{letter}4, a]"
    held = free.model.fit_constrained(equality, penalty=0)
    assert (held.objective, held.df_model) == pytest.approx(
        (tied.objective, tied.df_model), abs=2e-3
    )
    assert held.bse[f"loading[{letter}4, a]"] == pytest.approx(tied.bse["l"], rel=1e-2)
    tests = ordmix.lrt(tied, free), ordmix.lrt(held, free)
    assert tests[0].pvalue == pytest.approx(tests[1].pvalue, abs=0.005)
    assert tests[0].pvalue == pytest.approx(float(free.t_test(equality).pvalue), abs=0.05)
    crossed = confirmatory(text.replace("l*", "") + f" + {letter}1")
    with pytest.raises(ValueError, match="not nested"):
        ordmix.lrt(confirmatory(f"{text}; {letter}2 ~~ {letter}7"), crossed)


def yes_no_classes():
    frame, outside = with_direct_effect(0, 1500, 0.6, continuous=True)
    return 1 * (frame > 3), outside


def best_class_llf(answers, logits, size):
    """Of two latent classes, whose log odds are a function of some free numbers."""

    def loss(free):
        prior, items = logits(free)
        within = -np.logaddexp(0, -(2 * answers.to_numpy() - 1) * items).sum(axis=-1)
        return -logsumexp(within + np.log([expit(-prior), expit(prior)]), axis=0).sum()

    return -optimize.minimize(loss, np.r_[[-1.0] * 6, [1.0] * 6, np.zeros(size - 12)]).fun


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
def test_latent_classes_with_a_constraint_or_a_direct_effect_reach_scipys_optimum():
    answers, outside = yes_no_classes()
    model, x = OrdinalMixtureModel(answers, 2, nominal=True), outside.x.to_numpy()
    held = model.fit_constrained("probability[1, q2, 1] = probability[1, q3, 1]", penalty=0)
    tied = [0, 1, 1, *range(3, 12)]
    expected = best_class_llf(answers, lambda v: (v[12:], v[tied].reshape(2, 1, 6)), 13)
    assert held.llf == pytest.approx(expected, abs=0.01)

    def logits(v):
        return v[12] + v[13] * x, v[:12].reshape(2, 1, 6) + np.outer(v[14] * x, np.eye(6)[0])

    found = model.fit(penalty=0).membership("x", outside, direct={"q1": "x"})
    assert (found.llf, found.df_model) == pytest.approx(
        (best_class_llf(answers, logits, 15), 15), abs=0.01
    )


@pytest.mark.parametrize(
    "options",
    [{"covariance": "diagonal"}, {"factors": {"a": "q*"}, "covariance": "equal", "n_dims": 1}],
)
@pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
def test_a_direct_effect_is_found_estimated_and_saved(options, tmp_path):
    frame, outside = with_direct_effect(1, 1000, 0.5, continuous=True)
    results = OrdinalMixtureModel(frame, 2, **options).fit(n_starts=2, likelihood="full")
    assert results.membership("x", outside).direct_tests().index[0][0] == "q1"
    found = results.membership("x", outside, direct={"q1": ["x"]})
    assert found.direct["estimate"].item() == pytest.approx(
        0.5, abs=2.5 * found.direct["se"].item()
    )
    assert found.direct_tests()["adjusted"].min() > 0.05
    found.save(tmp_path / "m.json")
    loaded, rows = ordmix.load(tmp_path / "m.json"), frame.join(outside)
    pd.testing.assert_frame_equal(loaded.membership().direct, found.direct)
    np.testing.assert_allclose(loaded.posterior(rows), found.measurement.posterior(), atol=1e-6)


def test_scales_that_are_one_converge_on_the_boundary():
    frame = three_scales(0, 600)[0]
    mixed = {f"s{k}": [f"q{k + j}" for j in (1, 4, 7)] for k in range(3)}
    with pytest.warns(ordmix.exceptions.OrdmixWarning, match="singular|not identified"):
        results = OrdinalMixtureModel(frame, 1, factors=mixed).fit(penalty=0)
    single = OrdinalMixtureModel(frame, 1, factors={"s": "q*"}).fit(penalty=0)
    assert results.converged
    assert results.objective >= single.objective - 1e-3


def test_a_bifactor_model_has_unrelated_scales():
    frame = three_scales(0, 1500)[0]
    results = OrdinalMixtureModel(frame, 1, factors={"general": "q*"} | SCALES).fit()
    np.testing.assert_allclose(results.dimensions().correlations, np.eye(4), atol=1e-6)
    assert results.fit_indices["df"] == 36 - 18


@pytest.mark.parametrize(
    ("factors", "error", "message"),
    [
        ("a =~ q1 + q2\nb =~ q3 + q44", DataError, r"Line 2 .* Did you mean 'q4'"),
        ("a =~ q1 + q2 + q3; b =~ a + q4", IdentificationError, "not identified"),
        ("a q1 q2", DataError, "needs one =~"),
        ("a =~ NA*q1 + q2 + q3 + q4", IdentificationError, r"'loading\[q1, a\]'.*'cov\[a, a\]'"),
        ("a =~ q1 + q2 + q3; q1 ~~ q2", IdentificationError, r"residual\[q1, q2\]"),
        ({"a": ["q1", "z"]}, DataError, "Scale 'a' names 'z'"),
        (3, TypeError, "use n_factors"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(factors, error, message):
    with pytest.raises(error, match=message):
        OrdinalMixtureModel(DATA, 1, factors=factors)


def test_a_report_names_the_scales_and_where_they_fail(tmp_path):
    key = {"<b>calm": ["q1", "-q2", "-q3", "q4"], "keen": "q5:q8"}
    found = ordmix.analyze(DATA, 2, factors=key, response_style=False)
    found.report(tmp_path / "r.html")
    text = " ".join(Page((tmp_path / "r.html").read_text(encoding="utf-8")).texts)
    assert "The scales <b>calm and keen fit the answers" in text
    assert "'q2' run against your key" in text
    assert found.dimensions.scores().columns.tolist() == list(key)


def test_the_shell_takes_a_model_or_a_codebooks_scales(run, tmp_path):
    DATA.filter(like="q").to_csv("d.csv", index=False)
    (tmp_path / "m.txt").write_text(LAVAAN["ordinal"]["plain"]["model"])
    assert run("inspect d.csv --codebook c.csv")[0] == 0
    pd.read_csv("c.csv").assign(scale=[*"aaaabbbb"]).to_csv("c.csv", index=False)
    stated, keyed = (run(f"fit d.csv {flag}") for flag in ("--model m.txt", "--codebook c.csv"))
    assert stated[:2] == keyed[:2]
    assert "Robust CFI" in stated[1]
