"""All that a write-up says differently of a mixture and of segments.

A *mixture's* clusters are latent: the model is fitted to the answers, and nobody's cluster is known
for sure. *Segments* are cut by a rule from a *continuum*, a fitted model with one cluster. So their
members are known, and they are not meant to fit. `presentation_of` is the one place that asks which
of the two a result is.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar

from ordmix._analyses.clusters.descriptions import describe_cluster, describe_segment
from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.hypotheses import constraint_texts
from ordmix._analyses.dimensions.continuum import Continuum
from ordmix._analyses.dimensions.scale_wording import opening as scale_opening
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._analyses.writeup import cards, courses, methods, sections
from ordmix._analyses.writeup.opening import classified, opening, worth
from ordmix._analyses.writeup.summary_tables import mixture_tables, segment_tables
from ordmix._data.intake.statement import as_notation
from ordmix._fitting.inference.segmentation import Segmentation
from ordmix._messages import Message
from ordmix._report.page import Card, Opening, Section
from ordmix._report.render import TextSummary


class Presentation(ABC):
    """The parts of a summary and of a report that depend on what kind of clusters they are."""

    # Where other columns are compared between the clusters: a sentence on misclassification for the
    # reader, and one for the methods. Either may be empty.
    correction_remark: ClassVar[str]
    correction_method: ClassVar[str]

    def __init__(self, fitted: Fitted) -> None:
        self.fitted = fitted

    @abstractmethod
    def details(self, alpha: float, unit: str = "Respondents") -> TextSummary:
        """Return the tables of estimates and the notes. ``unit`` heads the sample's size."""

    @abstractmethod
    def summary(self, alpha: float) -> TextSummary:
        """Return the details, after any opening sentences."""

    @abstractmethod
    def opening(self, chosen: str) -> Opening:
        """Return a report's headline and lead. ``chosen`` says how the model was selected."""

    @abstractmethod
    def cards(self, continuum: Continuum | None) -> list[Card]:
        """Return a card for each cluster, which places it on the dimensions of any continuum."""

    @abstractmethod
    def diagnostics(self) -> list[Section]:
        """Return any section on how well the model fits."""

    @abstractmethod
    def shows_errors_of(self, dimensions: DimensionTables) -> bool:
        """Return whether a report gives the standard errors of these dimensions' loadings."""

    @abstractmethod
    def methods(self, who: str) -> list[str]:
        """Return the sentences on the model of ``who``, its fitting and its errors."""

    @abstractmethod
    def covariate_method(self, joint: bool) -> str:
        """Return how the covariates of membership were fitted, as in "by a multinomial logit"."""

    @abstractmethod
    def call(self) -> str:
        """Return the call that would reproduce the result, as far as its record tells."""


class MixturePresentation(Presentation):
    correction_remark = "The figures are corrected for the doubt about who belongs where. "
    correction_method = (
        "Other columns were compared by BCH (Bolck, Croon and Hagenaars 2004), with proportional "
        "assignment."
    )

    def details(self, alpha: float, unit: str = "Respondents") -> TextSummary:
        return TextSummary(mixture_tables(self.fitted, alpha, unit), self.fitted.all_notes())

    def summary(self, alpha: float) -> TextSummary:
        return self.details(alpha).opened_by(opening(self.fitted))

    def opening(self, chosen: str) -> Opening:
        """Return the opening for growth curves, for stated scales, for one group or for several."""
        fitted = self.fitted
        shape = fitted.fit.shape
        if shape.growth:
            return courses.opening(fitted, chosen)
        if shape.n_clusters == 1 and shape.has_scales:
            headline, lead = scale_opening(fitted)
            return Opening(headline, f"{chosen} {lead}".strip())
        if shape.n_clusters == 1:
            lead = "The answers are described as those of a single population, with no clusters."
            return Opening("One group of respondents", f"{chosen} {lead}".strip())
        untested = Message(
            "untested",
            "Whether the clusters are distinct types or slices of a continuum is not tested here; "
            "{analyze} does that.",
        )
        alike = "Each cluster holds respondents who answer alike."
        sentences = [chosen, alike, *worth(fitted), classified(fitted), untested]
        lead = Message.of_parts("untested", filter(None, sentences))
        return Opening(f"{shape.n_clusters} clusters of respondents", lead)

    def cards(self, continuum: Continuum | None) -> list[Card]:
        fit = self.fitted.fit
        if fit.shape.n_clusters == 1:
            return [cards.whole_sample_card(fit)]
        if fit.shape.growth:
            return cards.growth_cards(self.fitted)
        return cards.cluster_cards(fit, partial(describe_cluster, fit), continuum)

    def diagnostics(self) -> list[Section]:
        return sections.diagnostics(self.fitted.fit)

    def shows_errors_of(self, dimensions: DimensionTables) -> bool:
        return True

    def methods(self, who: str) -> list[str]:
        return methods.of_mixture(self.fitted.fit, who)

    def covariate_method(self, joint: bool) -> str:
        return "together with the clusters" if joint else methods.TWO_STEPS

    def call(self) -> str:
        """Return the model's construction and fit, with a placeholder for the data's options."""
        settings = self.fitted.fit.settings
        model_options = ", ".join(f"{name}={x!r}" for name, x in self._model_options().items())
        names = ["likelihood", "method", "n_starts", "penalty", "information", "seed"]
        if settings.more_starts:  # the search chose their number itself
            names.remove("n_starts")
        fit_options = ", ".join(f"{name}={getattr(settings, name)!r}" for name in names)
        constraints = constraint_texts(self.fitted.fit)
        if constraints:
            fitting = f"fit_constrained({constraints!r}, {fit_options})"
        else:
            fitting = f"fit({fit_options})"
        data_options = "<any counts, weights or other options of the data>"
        return f"ordmix.OrdinalMixtureModel(data, {model_options}, {data_options}).{fitting}"

    def _model_options(self) -> dict[str, Any]:
        """Return the arguments of `OrdinalMixtureModel` that the fit's record can tell."""
        spec = self.fitted.spec
        options: dict[str, Any] = {
            name: value for name, value in spec.size_options().items() if value is not None
        }
        if spec.factors:
            options["factors"] = as_notation(spec.factors)
        if spec.dependent:
            options["dependent"] = list(spec.dependent)
        if spec.response_style == "both":
            options["response_style"] = True
        for kind in ("nominal", "continuous"):
            if names := [item.name for item in self.fitted.codebook.responses if item.kind == kind]:
                options[kind] = names
        if missing_codes := self.fitted.fit.survey.facts.missing_codes:
            options["missing_values"] = list(missing_codes)
        return options


class SegmentPresentation(Presentation):
    # Nobody is misclassified, so nothing is corrected.
    correction_remark = ""
    correction_method = ""

    def __init__(self, fitted: Fitted, segments: Segmentation) -> None:
        super().__init__(fitted)
        self.segments = segments

    def details(self, alpha: float, unit: str = "Respondents") -> TextSummary:
        return TextSummary(
            segment_tables(self.fitted, self.segments, alpha, unit), self.fitted.all_notes()
        )

    def summary(self, alpha: float) -> TextSummary:
        return self.details(alpha)

    def opening(self, chosen: str) -> Opening:
        headline = f"{self.segments.shape.n_clusters} segments of respondents"
        lead = "They are one way to slice a continuum, not natural groups."
        return Opening(headline, f"{chosen} {lead}".strip())

    def cards(self, continuum: Continuum | None) -> list[Card]:
        if self.segments.rule.by == "priorities":
            continuum = None  # its dimensions are of the answers, which is not what was cut
        describe = partial(describe_segment, self.segments)
        return cards.cluster_cards(self.segments, describe, continuum)

    def diagnostics(self) -> list[Section]:
        return []

    def shows_errors_of(self, dimensions: DimensionTables) -> bool:
        # Those of a continuum that only lies behind the segments would take longer than the rest.
        return bool(dimensions.stated)

    def methods(self, who: str) -> list[str]:
        return methods.of_segments(self.segments, self.fitted.answer_model.fit, who)

    def covariate_method(self, joint: bool) -> str:
        return "by a multinomial logit"

    def call(self) -> str:
        resegment = f"resegment({self.fitted.spec.n_clusters}, {self.segments.rule.by!r})"
        return f"ordmix.analyze(data, <its options>).{resegment}"


def presentation_of(fitted: Fitted) -> Presentation:
    if isinstance(fitted.fit, Segmentation):
        return SegmentPresentation(fitted, fitted.fit)
    return MixturePresentation(fitted)
