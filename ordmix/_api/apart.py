"""The sizes of a selection that pairs cannot identify, which are fitted only when looked up."""

from collections.abc import Callable, Sequence
from typing import Any

from ordmix._api.results import OrdinalMixtureResults
from ordmix._messages import Message, Option
from ordmix._model.spec import Spec


class Apart:
    """Models that take no part in the comparison. Of two with one size, the first is meant."""

    def __init__(
        self,
        specs: Sequence[Spec] = (),
        fit: Callable[[Spec], OrdinalMixtureResults] | None = None,
    ) -> None:
        self._specs = list(specs)
        self._fit = fit
        self._fits: dict[Spec, OrdinalMixtureResults] = {}

    def __contains__(self, spec: Spec) -> bool:
        return spec in self._specs

    def look_up(self, size: tuple[Any, ...]) -> OrdinalMixtureResults | None:
        """Return the full-likelihood fit of (G, Q) or (G, Q, K); None if it is not among them."""
        sizes = ((spec, (spec.n_clusters, spec.n_dims, spec.n_factors)) for spec in self._specs)
        spec = next((spec for spec, own in sizes if own[: len(size)] == size), None)
        if spec is None or self._fit is None:
            return None
        if spec not in self._fits:
            self._fits[spec] = self._fit(spec)
        return self._fits[spec]


def stand_in_note(spec: Spec) -> Message:
    return Message(
        "diagonal_stand_in",
        "G={size}, Q={dims} was not among the models that were compared. This is a fit with "
        "{covariance}, by the full likelihood.",
        size=spec.n_clusters,
        dims=spec.n_dims,
        covariance=Option("diagonal"),
    )
