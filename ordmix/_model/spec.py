"""The model that a user asks for, and the shape that it takes on their items."""

from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Ints
from ordmix._data.answers.limits import check_free_items, check_size
from ordmix._data.intake.notation import Statement, scale_names
from ordmix._data.survey.survey import Survey
from ordmix._messages import Advice, Message, Option
from ordmix._model.growth import Growth, growth_pattern
from ordmix._model.parameters.response_style import N_NODES, NO_LINES
from ordmix._model.parameters.shape import Constraints, Shape
from ordmix._model.parameters.whole import count_params, pairs_identify
from ordmix._model.stating import check_identified, pattern_of
from ordmix._options import check_choice, check_whole
from ordmix.exceptions import IdentificationError

COVARIANCES = ("varying", "equal", "diagonal", "varying-diagonal")
INDEPENDENT = COVARIANCES[2:]


def most_factors(n_items: int) -> int:
    """Ledermann's bound: more have more parameters than the correlations."""
    return int((2 * n_items + 1 - np.sqrt(8 * n_items + 1)) / 2 + 1e-9)


class Spec(NamedTuple):
    n_clusters: int
    n_dims: int | None = None
    covariance: str = "varying"
    n_factors: int | None = None
    response_style: str | None = None  # "extreme", "straight" or "both"
    factors: Statement | None = None  # then ``n_dims`` frees every item's mean in each cluster
    constraints: Constraints | None = None
    growth: Growth | None = None
    n_waves: int = 1  # in which the same people answer, if it takes those to identify the model

    @classmethod
    def checked(
        cls, n_clusters: Any, n_dims: Any, covariance: Any, n_factors: Any, response_style: Any
    ) -> "Spec":
        check_choice("covariance", covariance, COVARIANCES)
        if n_factors is not None:
            n_factors = check_whole("n_factors", n_factors, 0)
        if n_factors and covariance in INDEPENDENT:
            raise ValueError(
                Message(
                    "factors_in_diagonal",
                    "{covariance} makes the items independent within a cluster, so it has no "
                    "factors.",
                    Advice(
                        "For {n_factors}, use {covariance}.",
                        n_factors=n_factors,
                        covariance="equal",
                    ),
                    covariance=Option(covariance),
                )
            )
        if isinstance(response_style, bool | np.bool_):
            response_style = "both" if response_style else None
        elif response_style not in (None, "both", "extreme", "straight"):
            raise ValueError(
                f'response_style must be True, "extreme" or "straight"; got {response_style!r}.'
            )
        return cls(*check_size(n_clusters, n_dims), covariance, n_factors, response_style)

    def size_options(self) -> dict[str, Any]:
        """Those that every model has."""
        return dict(zip(self._fields[:5], self, strict=False))

    def stating(self, factors: Statement) -> "Spec":
        if self.n_factors is not None or self.covariance in INDEPENDENT:
            raise ValueError(
                Message(
                    "factors_overruled",
                    "{factors:bare} states the factors, so it cannot go with {n_factors:bare} or a "
                    "diagonal covariance.",
                )
            )
        if self.n_clusters > 1 and self.n_dims not in (None, self.n_clusters - 1):
            raise ValueError(
                Message(
                    "dims_with_scales",
                    "With {factors:bare}, the clusters differ on the scales.",
                    Advice(
                        "Leave out {n_dims:bare}; or use {n_dims}, to free every item's mean in "
                        "each cluster.",
                        n_dims=self.n_clusters - 1,
                    ),
                )
            )
        return self._replace(factors=factors)

    def dims(self, n_latent: int) -> int:
        """Q as it was asked for; 0 when all the items are nominal."""
        if (self.factors or self.growth) and not self.n_dims:
            n_scales = (
                self.growth.degree + 1 if self.growth else len(scale_names(self.factors or ()))
            )
            return (
                n_scales
                if self.covariance == "varying"
                else max(1, min(self.n_clusters - 1, n_scales))
            )
        return (self.n_dims or max(1, min(self.n_clusters - 1, n_latent))) if n_latent else 0

    def unchecked(self, survey: Survey, lines: Ints | None = None) -> Shape:
        codebook, sizes, style = survey.codebook, survey.tables.sizes, self.response_style
        n_latent = len(codebook.latent)
        independent = self.covariance in INDEPENDENT or not n_latent
        graded = any(len(item.labels) > 2 for item in codebook.of_kind("ordinal"))
        if lines is None:
            lines = survey.lines if style in ("both", "straight") else NO_LINES
        pattern, n_factors = None, 0 if independent else self.n_factors
        varying = self.n_clusters > 1 and self.covariance == "varying"
        if self.factors:
            pattern = pattern_of(
                self.factors, survey, varying, self.n_clusters > 1 and bool(self.n_dims)
            )
        elif self.growth:
            pattern = growth_pattern(self.growth, survey, varying)
        if pattern:
            n_factors = len(pattern.random) + len(pattern.paired)
        return Shape(
            self.n_clusters,
            self.dims(n_latent) if self.n_clusters > 1 else 0,
            independent or self.covariance == "equal",
            sizes[:n_latent],
            n_factors,
            N_NODES if graded and style in ("both", "extreme") else 0,
            lines if len(lines) else NO_LINES,
            sizes[n_latent:],
            np.array([item.marks for item in codebook.of_kind("continuous")]).reshape(-1, 2),
            self.covariance == "varying-diagonal" and self.n_clusters > 1 and bool(n_latent),
            pattern,
            self.constraints,
        )

    def shape(self, survey: Survey, lines: Ints | None = None) -> Shape:
        """An error if no likelihood could identify it. A saved model brings its own ``lines``."""
        shape = self.unchecked(survey, lines)
        n_latent, n_dims = len(shape.sizes), self.dims(len(shape.sizes))
        check_free_items(n_latent if shape.n_factors is None else 0)
        if self.factors and lines is None:
            check_identified(shape, survey.codebook.items)
        if n_dims > n_latent:
            raise IdentificationError(
                Message(
                    "too_many_dims",
                    "{n_dims} is more than the {n_items} items.",
                    n_dims=Option(n_dims),
                    n_items=n_latent,
                )
            )
        if shape.equal and 1 < self.n_clusters <= n_dims:
            raise IdentificationError(
                Message(
                    "too_many_dims",
                    "With {covariance}, {size} clusters differ in at most {most} dimensions, so "
                    "{n_dims} cannot be identified.",
                    covariance=Option(self.covariance),
                    n_dims=Option(n_dims),
                    size=self.n_clusters,
                    most=self.n_clusters - 1,
                )
            )
        if (self.n_factors or 0) > most_factors(n_latent):
            raise IdentificationError(
                Message(
                    "too_many_factors",
                    "{size} factors cannot be identified by {n_items} items.",
                    Advice("Use {n_factors} or fewer.", n_factors=most_factors(n_latent)),
                    size=self.n_factors,
                    n_items=n_latent,
                )
            )
        if count_params(shape) > (shape.n_in_patterns + 1) ** min(self.n_waves, 4) - 1:
            raise IdentificationError(
                Message(
                    "not_identified",
                    "{size} cannot be identified: it has {n_params} parameters, and the table of "
                    "all answers holds {n_free:.0f} free numbers.",
                    *self._remedies(survey),
                    size=self.size(shape),
                    n_params=count_params(shape),
                    n_free=shape.n_in_patterns,
                )
            )
        return shape

    def _remedies(self, survey: Survey) -> list[Advice]:
        if self.growth:
            return [Advice("Use fewer clusters, a lower {degree:bare}, or {random}.", random=False)]
        followed = Advice("If the same people answer in several waves, {fit_transitions} may do.")
        return [self._remedy(survey), *([followed] if self.n_waves == 1 else [])]

    def _remedy(self, survey: Survey) -> Advice:
        """The nearest model that passes the count."""
        changes = [] if self.covariance == "diagonal" else ["{covariance}"]
        given = (name for name in self._fields[1:6] if name != "covariance" and getattr(self, name))
        changes += [f"no {{{name}:bare}}" for name in given]
        for n_clusters in range(self.n_clusters, 1, -1):
            shape = Spec(n_clusters, covariance="diagonal").unchecked(survey)
            if count_params(shape) <= shape.n_in_patterns:
                changes = ["{n_clusters}", *changes] if n_clusters < self.n_clusters else changes
                template = f"Use {' and '.join(changes)}, or more items."
                return Advice(template, n_clusters=n_clusters, covariance="diagonal")
        return Advice("Use {n_clusters}, or more items.", n_clusters=1)

    def size(self, shape: Shape) -> str:
        return f"G={self.n_clusters}, Q={self.dims(len(shape.sizes))}"

    def likelihood(self, shape: Shape, asked: str | None, survey: Survey) -> str:
        """The one asked for, or else the pairwise wherever it can be used and is valid."""
        check_choice("likelihood", asked, (None, "pairwise", "full"))
        if asked == "pairwise" and not shape.has_pairs:
            raise ValueError(
                Message(
                    "no_pairwise_likelihood",
                    "Exploratory factors, a diagonal covariance, growth curves, a response style, "
                    "and nominal or continuous items have no pairwise likelihood.",
                    Advice("Use {likelihood}.", likelihood="full"),
                )
            )
        if asked == "pairwise" and not pairs_identify(shape):
            raise IdentificationError(
                Message(
                    "not_identified_by_pairs",
                    "{size} cannot be identified from pairs: it has {n_params} parameters, and "
                    "the two-way tables hold {n_free} free numbers.",
                    Advice("Use {likelihood}, or fewer clusters or dimensions.", likelihood="full"),
                    size=self.size(shape),
                    n_params=count_params(shape),
                    n_free=shape.n_in_pairs,
                )
            )
        valid = pairs_identify(shape) and not survey.facts.skipped
        return asked or ("pairwise" if valid else "full")
