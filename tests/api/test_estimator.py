"""The estimator, in scikit-learn's own checks and tools."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import ordmix
from ordmix.estimator import OrdinalMixture
from ordmix.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")


@pytest.fixture(scope="module")
def biopsy():
    frame = ordmix.datasets.load_biopsy()
    return frame.iloc[:, :6].clip(upper=5), frame["diagnosis"]


@parametrize_with_checks([OrdinalMixture(n_starts=2)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_gives_the_models_own_results(biopsy):
    ratings, _ = biopsy
    fitted = clone(OrdinalMixture(covariance="diagonal", n_starts=3)).fit(ratings)
    results = ordmix.OrdinalMixtureModel(ratings, 2, covariance="diagonal").fit(n_starts=3)
    np.testing.assert_array_equal(fitted.predict(ratings) + 1, results.predict())
    assert fitted.score(ratings) * len(ratings) == pytest.approx(results.llf)
    scores = fitted.set_output(transform="pandas").transform(ratings.iloc[5:9])
    assert scores.index.tolist() == ratings.index[5:9].tolist()
    np.testing.assert_allclose(scores, results.scores().iloc[5:9])


def test_a_search_finds_the_clusters_and_a_pipeline_the_diagnosis(biopsy):
    ratings, diagnosis = biopsy
    mixture = OrdinalMixture(covariance="diagonal", n_starts=2)
    search = GridSearchCV(mixture, {"n_clusters": [1, 2]}, cv=2, error_score="raise").fit(ratings)
    assert search.best_params_ == {"n_clusters": 2}
    pipeline = make_pipeline(mixture, LogisticRegression()).fit(ratings[:400], diagnosis[:400])
    assert pipeline.score(ratings[400:], diagnosis[400:]) > 0.95


def test_labels_work_and_an_unseen_answer_is_a_gap_with_a_warning(biopsy):
    words = biopsy[0].gt(2).replace({False: "no", True: "yes"})
    fitted = OrdinalMixture(nominal=True, n_starts=2).fit(words)
    new = pd.concat([words.iloc[:1]] * 2, ignore_index=True).assign(cell_size=["maybe", None])
    with pytest.warns(DataWarning, match="'cell_size' that the fit never saw"):
        unseen, gap = fitted.transform(new)
    np.testing.assert_array_equal(unseen, gap)
