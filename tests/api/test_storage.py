"""Saved models."""

import json
import os

import numpy as np
import pandas as pd
import pytest

import ordmix
from ordmix import OrdinalMixtureModel
from ordmix._fitting.inference.derived import TABLES
from ordmix.exceptions import RowsNotSavedError, SavedModelError
from tests.helpers import FIXTURES, as_text, with_gaps

FORMATS = FIXTURES / "saved"
RELEASED = {
    name: expected
    for path in sorted(FORMATS.glob("expected*.json"))
    for name, expected in json.loads(path.read_text()).items()
}


@pytest.fixture(scope="module", params=["plain", "single", "everything"])
def case(request, sample, outside):
    if request.param != "everything":
        frame = sample[0].set_axis([0, ("a", 1), 2.5, "d", "e"], axis=1)
        return OrdinalMixtureModel(frame, 1 if request.param == "single" else 2).fit(
            n_starts=3
        ), frame
    frame = (
        with_gaps(as_text(sample[0]), 0.1)
        .fillna("Don't know")
        .join(outside)
        .assign(x5=sample[0].x5 > 1, w=outside.age, unit=np.arange(1000) // 4)
    )
    frame.index = [f"person-{k}" for k in frame.index]
    formula = "x1 + x2 + x3 + x4 + x5 ~ standardize(np.log(age)) + C(sex, Sum)"
    model = OrdinalMixtureModel.from_formula(
        formula,
        frame,
        2,
        1,
        missing_values="Don't know",
        weights="w",
        psu="unit",
        covariance="equal",
    )
    return model.fit(n_starts=3, likelihood="full"), frame


def test_a_loaded_model_gives_the_same_results(case, tmp_path):
    (results, frame), path = case, tmp_path / "model.json"
    results.save(path)
    loaded = ordmix.load(path)
    assert str(loaded.summary()) == str(results.summary())
    for what in TABLES:
        pd.testing.assert_frame_equal(  # BLAS's last bit depends on where an array lies in memory
            loaded.estimates(what), results.estimates(what), rtol=1e-13, atol=1e-15
        )
    for method in ("posterior", "scores"):
        pd.testing.assert_frame_equal(getattr(loaded, method)(frame), getattr(results, method)())
    pd.testing.assert_frame_equal(loaded.starts, results.starts)
    pd.testing.assert_frame_equal(loaded.optima, results.optima)
    pd.testing.assert_frame_equal(loaded.residuals(), results.residuals())
    for needs_rows in (loaded.posterior, loaded.scores, loaded.bootstrap, loaded.model.fit):
        with pytest.raises(RowsNotSavedError, match="include_data=True"):
            needs_rows()
    assert json.loads(path.read_text())["content"]["rows"] is None
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text()


def test_rows_are_saved_when_asked_for(case, tmp_path):
    results = case[0]
    results.save(tmp_path / "model.json", include_data=True)
    loaded = ordmix.load(tmp_path / "model.json")
    pd.testing.assert_frame_equal(loaded.posterior(), results.posterior())
    pd.testing.assert_frame_equal(
        loaded.bootstrap(2).draws("means"), results.bootstrap(2).draws("means")
    )


@pytest.mark.parametrize("name", RELEASED)
def test_released_formats_still_open_whole(name, tmp_path):
    loaded, expected = ordmix.load(FORMATS / f"{name}.json"), RELEASED[name]
    if name.endswith("with-rows"):
        assert len(loaded.posterior()) >= loaded.nobs
    assert loaded.params.to_dict() == pytest.approx(expected["params"])
    assert loaded.bse.tolist() == pytest.approx(expected["bse"])
    assert loaded.cbic == pytest.approx(expected["cbic"])
    np.testing.assert_allclose(
        loaded.posterior(pd.DataFrame(expected["rows"])), expected["posterior"], atol=1e-5
    )
    if "scores" in expected:
        assert (loaded.shares.index.tolist(), loaded.notes) == (
            expected["names"],
            expected["notes"],
        )
        scores = loaded.dimensions().scores(pd.DataFrame(expected["rows"]))
        np.testing.assert_allclose(scores, expected["scores"], atol=1e-3)
        assert loaded.residuals()["g2"].tolist() == pytest.approx(expected["g2"])
    if "optima" in expected:
        np.testing.assert_allclose(loaded.optima, expected["optima"])
        assert loaded.evidence.tolist() == pytest.approx(expected["evidence"])
        assert loaded.residuals()["pvalue"].tolist() == pytest.approx(expected["pvalues"])
        assert [loaded.llf, loaded.llf_error] == expected["llf"]
    else:
        stored = json.loads((FORMATS / f"{name}.json").read_text())["content"]["inference"]
        assert (loaded.llf, len(loaded.optima)) == (stored["llf"], 1)
    loaded.save(tmp_path / "again.json")
    assert str(ordmix.load(tmp_path / "again.json").summary()) == str(loaded.summary())
    loaded.report(tmp_path / "report.html")
    figure = "3, by answers" if name == "format-5-segments" else f"{expected['cbic']:.1f}"
    assert figure in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: text.replace('"shares": [0.', '"shares": [1.'), "checksum"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "newer ordmix"),
        (lambda text: "a,b\n1,2\n", "not a saved"),
        (lambda text: '{"a": 1}', "not a saved"),
    ],
)
def test_damaged_and_newer_files_are_refused(damage, message, tmp_path):
    (tmp_path / "model.json").write_text(damage((FORMATS / "format-1.json").read_text()))
    with pytest.raises(SavedModelError, match=message):
        ordmix.load(tmp_path / "model.json")


def test_an_interrupted_save_leaves_the_old_file(fitted, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fitted.save(tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        x
        for path in sorted(FORMATS.glob("comparisons-*"))
        for x in json.loads(path.read_text()).items()
    ],
)
def test_released_comparisons_still_open_whole(name, expected):
    loaded = ordmix.load(FORMATS / f"{name}.json")
    loaded = loaded.membership() if name.endswith("membership") else loaded
    np.testing.assert_allclose(loaded.estimates(), expected["estimates"], atol=1e-9)
    assert (loaded.llf, loaded.bic) == pytest.approx((expected["llf"], expected["bic"]))
    if "pvalues" in expected:
        assert loaded.invariance()["pvalue"].tolist() == pytest.approx(expected["pvalues"])
    if "posterior" in expected:
        np.testing.assert_allclose(loaded.posterior()[:5], expected["posterior"], atol=1e-6)
    assert str(loaded.summary())
