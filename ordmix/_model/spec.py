"""The model that a user asks for, the `Shape` that it takes on their items, and its refusals.

A model has G clusters, which differ in Q dimensions. Ordinal and continuous items are *latent*:
each has a Gaussian variable behind it. Nominal items have none. A `Spec` holds the user's options,
with gaps where a default applies, and a `Shape` has every size settled for one survey.

Identification is checked by counting. A model may have no more parameters than the data have free
numbers: those of the one- and two-way tables for the pairwise likelihood (Ranalli and Rocci,
section 5, equation 5), and those of the table of whole answer patterns for the full likelihood.

In a `Message` or an `Advice`, a hole such as ``{n_factors}`` is written as that option with its
value, in the syntax of the library or of the shell, and ``{n_factors:bare}`` as its name alone.
"""

from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Ints
from ordmix._data.answers.limits import check_free_items, check_size
from ordmix._data.intake.dependence import Pairs
from ordmix._data.intake.statement import Roles, Statement
from ordmix._data.survey.survey import Survey
from ordmix._messages import Advice, Message, Option
from ordmix._model.growth import Growth, growth_pattern
from ordmix._model.identification import check_identified
from ordmix._model.parameters.given import Given
from ordmix._model.parameters.response_style import N_NODES, NO_LINES
from ordmix._model.parameters.shape import Constraints, Shape
from ordmix._model.parameters.stated.table import ParameterTable
from ordmix._model.parameters.whole import count_params, pairs_identify
from ordmix._model.policies import SPECIFICATION
from ordmix._model.stating import dependence_pattern, pattern_of
from ordmix._options import check_choice, check_whole
from ordmix.exceptions import IdentificationError

INDEPENDENT = ("diagonal", "varying-diagonal")  # the items are independent within a cluster
COVARIANCES = ("varying", "equal", *INDEPENDENT)
_ROUNDING = 1e-9  # keeps a bound that is a whole number from being rounded down


def most_factors(n_items: int) -> int:
    """Return Ledermann's bound: more factors would have more parameters than the correlations."""
    return int((2 * n_items + 1 - np.sqrt(8 * n_items + 1)) / 2 + _ROUNDING)


class Spec(NamedTuple):
    """A model as the user's options describe it, before it meets the items."""

    # G.
    n_clusters: int
    # Q, or None for the default. With ``factors``, giving it frees every item's cluster means.
    n_dims: int | None = None
    # One of COVARIANCES: whether the clusters' covariances differ, and whether they are diagonal.
    covariance: str = "varying"
    # The exploratory factors of the covariance that the clusters share; None leaves it free.
    n_factors: int | None = None
    # "extreme" for a stretch of the thresholds, "straight" for straight-lining, "both", or None.
    response_style: str | None = None
    # The terms of a confirmatory factor model, whose factors are called scales.
    factors: Statement | None = None
    # Linear constraints on the parameters.
    constraints: Constraints | None = None
    # The options of a growth model.
    growth: Growth | None = None
    # The waves in which the same people answer, if it takes several to identify the model.
    n_waves: int = 1
    # The pairs of items that are associated within clusters whose other items are independent.
    dependent: Pairs = ()

    @classmethod
    def checked(
        cls, n_clusters: Any, n_dims: Any, covariance: Any, n_factors: Any, response_style: Any
    ) -> "Spec":
        """Return the record of a user's options, or raise if one is invalid or two conflict."""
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
        n_clusters, n_dims = check_size(n_clusters, n_dims)
        return cls(n_clusters, n_dims, covariance, n_factors, response_style)

    def size_options(self) -> dict[str, Any]:
        """Return the options that every model has, by name."""
        names = ("n_clusters", "n_dims", "covariance", "n_factors", "response_style")
        return {name: getattr(self, name) for name in names}

    def stating(self, factors: Statement) -> "Spec":
        """Return this spec with a confirmatory factor model, or raise if its options conflict."""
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

    def depending(self, pairs: Pairs, survey: Survey) -> "Spec":
        """Return this spec with some dependent pairs, or raise if no items are independent."""
        in_pairs = {name for pair in pairs for name in pair}
        others = [item for item in survey.codebook.latent if item.name not in in_pairs]
        has_nominal = bool(survey.codebook.of_kind("nominal"))
        is_default_classes = has_nominal and not others and self.covariance == "varying"
        is_diagonal = self.covariance == "diagonal" or is_default_classes
        if self.factors or self.n_factors or self.n_dims or not is_diagonal:
            raise ValueError(
                Message(
                    "dependent_needs_classes",
                    "{dependent:bare} is for latent classes, whose other items are independent.",
                    Advice(
                        "Use {covariance}, and no {n_dims:bare} or {n_factors:bare}. Among "
                        "scales, write a ~~ b.",
                        covariance="diagonal",
                    ),
                )
            )
        return self._replace(dependent=pairs, covariance="diagonal")

    def dims(self, n_latent: int) -> int:
        """Return Q as it was asked for, or else its default, given the number of latent items.

        The means of G clusters span G - 1 dimensions, so that is the default, as far as the items
        or the stated factors allow. Stated factors whose covariances vary can all differ. Q is 0
        if all the items are nominal.
        """
        if (self.factors or self.growth) and not self.n_dims:
            if self.growth:
                n_scales = self.growth.degree + 1
            else:
                roles = Roles.of(self.factors or ())
                n_scales = len(roles.that_differ(self.covariance == "varying"))
            if self.covariance == "varying":
                return n_scales
            return max(1, min(self.n_clusters - 1, n_scales))
        if not n_latent:
            return 0
        return self.n_dims or max(1, min(self.n_clusters - 1, n_latent))

    def unchecked(self, survey: Survey, lines: Ints | None = None) -> Shape:
        """Return the shape of this model on a survey's items, whether or not it is identified.

        ``lines`` are the straight lines of a response style. By default they are those that
        somebody in the survey gave. An option that the items leave without meaning is dropped.
        """
        codebook = survey.codebook
        exogenous = codebook.exogenous
        n_latent = len(codebook.latent)
        has_clusters = self.n_clusters > 1
        is_independent = self.covariance in INDEPENDENT or not n_latent
        table = self._parameter_table(survey)
        if table:
            # Within a cluster, the items covary through each scale that varies there. Residual
            # covariances are held as one more factor for each item that has any.
            n_factors: int | None = len(table.random) + len(table.paired)
        else:
            n_factors = 0 if is_independent else self.n_factors
        # A stretch moves thresholds away from the middle one, which is all that a binary item has.
        can_stretch = any(len(item.labels) > 2 for item in codebook.of_kind("ordinal"))
        has_stretch = can_stretch and self.response_style in ("both", "extreme")
        if lines is None:
            lines = survey.lines if self.response_style in ("both", "straight") else NO_LINES
        # Two known values of each continuous item fix its origin and unit.
        marks = np.array([item.marks for item in codebook.of_kind("continuous")]).reshape(-1, 2)
        return Shape(
            n_clusters=self.n_clusters,
            n_dims=self.dims(n_latent) if has_clusters else 0,
            equal=is_independent or self.covariance == "equal",
            sizes=survey.tables.sizes[:n_latent],
            n_factors=n_factors,
            n_nodes=N_NODES if has_stretch else 0,  # of the quadrature over the stretch
            lines=lines if len(lines) else NO_LINES,
            nominal_sizes=survey.tables.sizes[n_latent:],
            marks=marks,
            own_variances=self.covariance == "varying-diagonal" and has_clusters and n_latent > 0,
            parameter_table=table,
            constraints=self.constraints,
            given=Given(exogenous.means, exogenous.covariances) if exogenous.names else None,
        )

    def _parameter_table(self, survey: Survey) -> ParameterTable | None:
        """Return the parameter table of a confirmatory factor or growth model; otherwise None."""
        has_clusters = self.n_clusters > 1
        varying = has_clusters and self.covariance == "varying"
        if self.factors:
            free_means = has_clusters and bool(self.n_dims)
            return pattern_of(self.factors, survey, varying, free_means)
        if self.growth:
            return growth_pattern(self.growth, survey, varying)
        return dependence_pattern(self.dependent, survey) if self.dependent else None

    def shape(self, survey: Survey, lines: Ints | None = None) -> Shape:
        """Return the shape of this model on a survey, or raise if no likelihood could identify it.

        A saved model brings its own straight ``lines``, and its statement is not checked again.
        """
        shape = self.unchecked(survey, lines)
        n_latent = len(shape.sizes)
        if shape.n_factors is None:  # a free covariance has a limit of its own on the items
            check_free_items(n_latent)
        if self.factors and lines is None:
            check_identified(shape, survey.codebook.items)
        self._check_dims(shape)
        self._check_factors(n_latent)
        self._check_count(shape, survey)
        return shape

    def _check_dims(self, shape: Shape) -> None:
        """Raise if Q exceeds the items, or G - 1 when the clusters differ in their means alone."""
        n_latent = len(shape.sizes)
        n_dims = self.dims(n_latent)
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

    def _check_factors(self, n_latent: int) -> None:
        """Raise if there are more exploratory factors than Ledermann's bound allows."""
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

    def _check_count(self, shape: Shape, survey: Survey) -> None:
        """Raise if there are more parameters than the table of whole patterns has free numbers.

        If the same people answer in T waves, a table of R cells becomes one of R^T.
        """
        n_cells = shape.n_in_patterns + 1
        n_waves = min(self.n_waves, SPECIFICATION.most_counted_waves)
        if count_params(shape) > n_cells**n_waves - 1:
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

    def _remedies(self, survey: Survey) -> list[Advice]:
        """Return the advice for a model that has too many parameters."""
        if self.growth:
            return [Advice("Use fewer clusters, a lower {degree:bare}, or {random}.", random=False)]
        remedies = [self._simpler_model(survey)]
        if self.n_waves == 1:
            remedies.append(
                Advice("If the same people answer in several waves, {fit_transitions} may do.")
            )
        return remedies

    def _simpler_model(self, survey: Survey) -> Advice:
        """Return the advice to fit independent items, in as many clusters as pass the count.

        It lists every option that the user must change for that. If not even two clusters pass, it
        advises one.
        """
        changes = [] if self.covariance == "diagonal" else ["{covariance}"]
        for option in ("n_dims", "n_factors", "response_style", "factors"):
            if getattr(self, option):
                changes.append(f"no {{{option}:bare}}")
        for n_clusters in range(self.n_clusters, 1, -1):
            shape = Spec(n_clusters, covariance="diagonal").unchecked(survey)
            if count_params(shape) <= shape.n_in_patterns:
                if n_clusters < self.n_clusters:
                    changes = ["{n_clusters}", *changes]
                template = f"Use {' and '.join(changes)}, or more items."
                return Advice(template, n_clusters=n_clusters, covariance="diagonal")
        return Advice("Use {n_clusters}, or more items.", n_clusters=1)

    def size(self, shape: Shape) -> str:
        """Return the model's size as messages give it, such as "G=2, Q=1"."""
        return f"G={self.n_clusters}, Q={self.dims(len(shape.sizes))}"

    def likelihood(self, shape: Shape, asked: str | None, survey: Survey) -> str:
        """Return the likelihood to fit by, "pairwise" or "full", or raise if ``asked`` cannot be.

        The default is the pairwise one, if it identifies the model and is valid. It is not valid if
        whether an answer is missing depends on the other answers, as under skip logic.
        """
        check_choice("likelihood", asked, (None, "pairwise", "full"))
        if asked == "pairwise":
            self._check_pairwise(shape)
        if asked:
            return asked
        return "pairwise" if pairs_identify(shape) and not survey.facts.skipped else "full"

    def _check_pairwise(self, shape: Shape) -> None:
        """Raise if the model has no pairwise likelihood, or too many parameters for one."""
        if not shape.has_pairs:
            raise ValueError(
                Message(
                    "no_pairwise_likelihood",
                    "Exploratory factors, a diagonal covariance, growth curves, a response style, "
                    "and nominal or continuous items have no pairwise likelihood.",
                    Advice("Use {likelihood}.", likelihood="full"),
                )
            )
        if not pairs_identify(shape):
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
