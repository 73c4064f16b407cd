"""The model as an estimator for scikit-learn, which is the extra ``ordmix[sklearn]``."""

from typing import Any, Self

import numpy as np
import pandas as pd

from ordmix._api.model import OrdinalMixtureModel
from ordmix._api.results import fitted_of
from ordmix._arrays import Floats, Ints
from ordmix._data.answers.keys import without
from ordmix._extras import require
from ordmix._messages import Message, warn
from ordmix._options import listing
from ordmix.exceptions import DataWarning

require("sklearn", "sklearn", "ordmix.estimator")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import Tags, check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["OrdinalMixture"]

_MOST_CATEGORIES = 20  # a column with more distinct numbers is a measurement


def _is_measured(column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    values = column.dropna()
    return bool(values.nunique() > _MOST_CATEGORIES or (values % 1).any())


class OrdinalMixture(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    """`ordmix.OrdinalMixtureModel` as a clusterer and a transformer. Clusters count from 0.

    ``X`` may have gaps. A frame may hold labels and categories, as the model's own data may.

    Parameters
    ----------
    n_clusters, n_dims, covariance, n_factors, response_style, levels, missing_values, nominal
        As in `ordmix.OrdinalMixtureModel`.
    continuous : "auto", bool or list of column names
        "auto" takes the columns that have fractions, or over 20 distinct numbers.
    likelihood, n_starts, penalty, n_jobs
        As in its ``fit``.
    random_state : int, RandomState or None
        The seed of the starts.

    Attributes
    ----------
    results_ : ordmix.OrdinalMixtureResults
        The whole fit, whose clusters count from 1.
    labels_ : array
        Each fitted row's most probable cluster.
    weights_ : array
        The clusters' shares.

    Examples
    --------
    >>> import ordmix
    >>> from ordmix.estimator import OrdinalMixture
    >>> answers, _ = ordmix.datasets.scenario("noise-separated").sample(600, seed=1)
    >>> OrdinalMixture(n_clusters=2, n_dims=2).fit(answers).weights_.round(1).tolist()
    [0.7, 0.3]
    """

    def __init__(
        self,
        n_clusters: int = 2,
        n_dims: int | None = None,
        *,
        covariance: str = "varying",
        n_factors: int | None = None,
        response_style: bool | str | None = None,
        levels: Any = None,
        missing_values: Any = None,
        nominal: Any = None,
        continuous: Any = "auto",
        likelihood: str | None = None,
        n_starts: int | None = None,
        penalty: float = 1.0,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_dims = n_dims
        self.covariance = covariance
        self.n_factors = n_factors
        self.response_style = response_style
        self.levels = levels
        self.missing_values = missing_values
        self.nominal = nominal
        self.continuous = continuous
        self.likelihood = likelihood
        self.n_starts = n_starts
        self.penalty = penalty
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """Return ``X`` as a frame, after scikit-learn's checks. A frame keeps its own types."""
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
            return X if reset else X.set_axis(self._columns, axis=1)
        least = {"ensure_min_samples": 2, "ensure_min_features": 2} if reset else {}
        values = validate_data(self, X, reset=reset, ensure_all_finite="allow-nan", **least)
        names = getattr(self, "feature_names_in_", None) if reset else self._columns
        return pd.DataFrame(values, columns=names)

    def _continuous(self, frame: pd.DataFrame) -> Any:
        if not (isinstance(self.continuous, str) and self.continuous == "auto"):
            return self.continuous
        if self.nominal is True or self.levels is not None:
            return None
        others = frame.drop(columns=self.nominal or [], errors="ignore")
        return [name for name, column in others.items() if _is_measured(column)] or None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to the answers ``X``. ``y`` is ignored."""
        frame = self._frame(X, reset=True)
        self._columns = frame.columns
        model = OrdinalMixtureModel(
            frame,
            self.n_clusters,
            self.n_dims,
            covariance=self.covariance,
            n_factors=self.n_factors,
            response_style=self.response_style,
            levels=self.levels,
            missing_values=self.missing_values,
            nominal=self.nominal,
            continuous=self._continuous(frame),
        )
        seed = self.random_state
        if not isinstance(seed, int):
            seed = int(check_random_state(seed).randint(2**31 - 1))
        self.results_ = model.fit(
            likelihood=self.likelihood,
            n_starts=self.n_starts,
            penalty=self.penalty,
            seed=seed,
            n_jobs=self.n_jobs,
        )
        self.weights_ = self.results_.shares.to_numpy()
        self.labels_ = self.results_.posterior().to_numpy().argmax(axis=1)
        return self

    def _answers(self, X: Any) -> pd.DataFrame:
        """Return new rows. An answer that the fit never saw, as happens in a fold, is a gap."""
        check_is_fitted(self)
        frame = self._frame(X, reset=False).copy()
        unseen = []
        for item in fitted_of(self.results_).codebook.of_kind("ordinal", "nominal"):
            column = frame[item.name]
            is_given = without(column, item.missing).notna()
            is_unseen = is_given & (item.codes_of(column, lenient=True) < 0)
            if is_unseen.any():
                frame[item.name] = column.mask(is_unseen)
                unseen.append(item.name)
        if unseen:
            text = "Answers to {columns} that the fit never saw were taken as missing."
            warn(Message("unseen_answers", text, columns=listing(unseen)), DataWarning)
        return frame

    def predict_proba(self, X: Any) -> Floats:
        """Each row's probability of each cluster."""
        answers = self._answers(X)
        return self.results_.posterior(answers).to_numpy(copy=True)

    def predict(self, X: Any) -> Ints:
        """Each row's most probable cluster."""
        return self.predict_proba(X).argmax(axis=1)

    def transform(self, X: Any) -> Floats:
        """Each row's scores on the dimensions that separate the clusters.

        One cluster gives those of its factors. Latent classes have neither, and give the
        probabilities of the clusters.
        """
        answers = self._answers(X)
        return self._features(answers).to_numpy(copy=True)

    def _features(self, answers: pd.DataFrame | None) -> pd.DataFrame:
        shape = fitted_of(self.results_).fit.shape
        has_scores = shape.n_dims or shape.n_factors
        return self.results_.scores(answers) if has_scores else self.results_.posterior(answers)

    @property
    def _n_features_out(self) -> int:
        return self._features(None).shape[1]

    def score_samples(self, X: Any) -> Floats:
        """The log-likelihood of each row's answers."""
        answers = self._answers(X)
        return self.results_.loglikeobs(answers).to_numpy(copy=True)

    def score(self, X: Any, y: Any = None) -> float:
        """The rows' mean log-likelihood, by which a search compares models. Higher is better."""
        return float(np.mean(self.score_samples(X)))
