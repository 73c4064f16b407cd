"""A known or fitted latent mixture, to simulate from and to classify with.

The public class wraps a `Mixture`, which holds the arrays, and a `Codebook`, which names the items
and their answers. G is the number of clusters, and P that of the items.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmix._analyses.clusters.vectors import check_mixture
from ordmix._arrays import Floats, Ints
from ordmix._data.answers.frames import item_names
from ordmix._data.answers.limits import MAX_CATEGORIES, MAX_CLUSTERS, check_n_items
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._fitting.inference.posterior import Classifier
from ordmix._model.likelihood.full import mix
from ordmix._model.parameters.mixture import Mixture
from ordmix._options import check_seed, check_whole


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite.")
    return array


class LatentMixture:
    """A Gaussian mixture that thresholds cut into ordinal answers, coded from 1.

    Parameters
    ----------
    shares : array_like, shape (G,)
    means : array_like, shape (G, P)
    covariances : array_like, shape (G, P, P)
    thresholds : sequence of P array_like
        Each item's finite thresholds, rising: one fewer than it has categories.
    names : sequence, optional
        The items' names; x1, x2, ... by default.

    Examples
    --------
    >>> import ordmix
    >>> identity = [[1, 0], [0, 1]]
    >>> mixture = ordmix.LatentMixture([0.7, 0.3], [[0, 0], [2, 2]], [identity] * 2, [[0, 1]] * 2)
    >>> answers, clusters = mixture.sample(100, seed=0)
    >>> mixture.posterior(answers).shape
    (100, 2)
    """

    def __init__(
        self,
        shares: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        thresholds: Sequence[ArrayLike],
        *,
        names: Sequence[Hashable] | None = None,
    ) -> None:
        shares = _numbers(shares, "shares")
        means = _numbers(means, "means")
        covariances = _numbers(covariances, "covariances")
        cuts = [_numbers(item, "thresholds") for item in thresholds]
        g = shares.size
        p = len(cuts)
        if (shares.shape, means.shape, covariances.shape) != ((g,), (g, p), (g, p, p)):
            raise ValueError(
                f"With {g} shares and thresholds for {p} items, means must have the shape {(g, p)} "
                f"and covariances {(g, p, p)}; got {means.shape} and {covariances.shape}."
            )
        check_n_items(p)
        check_whole("The number of shares", g, 1, MAX_CLUSTERS)
        check_mixture(shares, covariances)
        self._named = names is not None
        names = item_names(p) if names is None else list(names)
        if len(names) != p or len(set(names)) != p:
            raise ValueError(f"names must be {p} distinct names; got {names!r}.")
        for name, item in zip(names, cuts, strict=True):
            if item.ndim != 1 or not 0 < len(item) < MAX_CATEGORIES or (np.diff(item) <= 0).any():
                raise ValueError(
                    f"The thresholds of item {name!r} must be 1 to {MAX_CATEGORIES - 1} rising "
                    f"numbers; got {item.tolist()}."
                )
        self._mixture = Mixture.of(shares / shares.sum(), means, covariances, cuts)
        labels = (tuple(range(1, len(item) + 2)) for item in cuts)
        self._codebook = Codebook(tuple(map(Item, names, labels)))

    @classmethod
    def _of(cls, mixture: Mixture, codebook: Codebook) -> "LatentMixture":
        """Return a fitted one, which may have a response style and items of other kinds."""
        latent = cls.__new__(cls)
        items = (
            Item(item.name, tuple(range(1, len(item.labels) + 1)), kind=item.kind, marks=item.marks)
            for item in codebook.items
        )
        latent._mixture = mixture._replace(rule=None)
        latent._named = True
        latent._codebook = codebook._replace(items=tuple(items))
        return latent

    @property
    def shares(self) -> Floats:
        """The clusters' proportions."""
        return self._mixture.shares.copy()

    @property
    def means(self) -> Floats:
        """Each cluster's latent means, of shape (G, P)."""
        return self._mixture.means.copy()

    @property
    def covariances(self) -> Floats:
        """Each cluster's covariance matrix, of shape (G, P, P)."""
        return self._mixture.covariances.copy()

    @property
    def thresholds(self) -> list[Floats]:
        """Each item's finite thresholds."""
        return self._mixture.finite_thresholds()[: self._mixture.n_ordinal]

    def __repr__(self) -> str:
        return f"<LatentMixture: {len(self.shares)} clusters, {len(self._codebook.items)} items>"

    def sample(
        self, n: int, seed: int | np.random.Generator | None = None
    ) -> tuple[pd.DataFrame, Ints]:
        """A frame of ``n`` respondents' answers, and their clusters; both are coded from 1."""
        n = check_whole("n", n, 1)
        is_generator = isinstance(seed, np.random.Generator)
        rng = np.random.default_rng(seed if is_generator else check_seed(seed))
        clusters = rng.choice(len(self.shares), n, p=self.shares)
        codes, measurements = self._mixture.draw(clusters, rng)
        book = self._codebook
        frame = pd.DataFrame(np.add(codes, 1, dtype=np.int64), columns=book.names, copy=False)
        for item, column in zip(book.of_kind("continuous"), measurements.T, strict=True):
            frame[item.name] = column
        if book.given_order:  # the user's, where the model sorted the items by their kind
            frame = frame[book.given_names]
        return frame, clusters + 1

    def posterior(self, frame: Any, method: str = "auto") -> pd.DataFrame:
        """Each row's cluster probabilities, by "ipf", "ep", or "auto" as for a pairwise fit."""
        index, _, posteriors = self._evaluate(frame, method)
        return pd.DataFrame(
            posteriors, index, pd.Index(np.arange(len(self.shares)) + 1, name="cluster")
        )

    def logpmf(self, frame: Any) -> pd.Series:
        """The log probability of each row's answers; missing ones are integrated out."""
        index, loglikes, _ = self._evaluate(frame, "ep")
        return pd.Series(loglikes, index, name="logpmf")

    @cached_property
    def _classifier(self) -> Classifier:
        return Classifier(self._mixture)

    def _evaluate(self, data: Any, method: str) -> tuple[pd.Index, Floats, Floats]:
        """Return the rows' index, log probabilities and posteriors.

        A mixture without names of its own takes a frame's columns in their order.
        """
        frame = self._codebook.frame_of(data)
        names = self._codebook.names
        if not self._named and frame.shape[1] == len(names) and not set(names) & set(frame.columns):
            frame = frame.set_axis(names, axis=1)
        answers, places = self._codebook.distinct(frame)
        loglikes, posteriors = mix(self.shares, self._classifier.loglikes(answers, method))
        return frame.index, loglikes[places], posteriors[places]


def parts_of(latent: LatentMixture) -> tuple[Mixture, Codebook]:
    return latent._mixture, latent._codebook
