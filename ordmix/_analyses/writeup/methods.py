"""The sentences of a methods paragraph, written from the settings that were really used.

A model's ``shape`` has its size and restrictions. Its ``sizes`` are those of the ordinal and
continuous items, and it has a parameter table if the user stated the factors, as for scales or
growth curves. ``n_nodes`` and ``lines`` are set by the two parts of a response style. *Segments*
are cut by a rule from a *continuum*, a fitted model with one cluster. ``who`` counts the people.
"""

from collections import Counter
from itertools import groupby

from ordmix._analyses.clusters.notes import used_em
from ordmix._analyses.common.hypotheses import constraint_texts
from ordmix._analyses.scales.indices import obstacle
from ordmix._data.survey.exogenous import term_names
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.segmentation import Segmentation
from ordmix._model.growth import CURVES
from ordmix._model.likelihood.full import uses_cells, uses_ep, uses_quadrature
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated.table import ParameterTable
from ordmix._options import plural
from ordmix._report.render import count
from ordmix._version import __version__

TWO_STEPS = "by the two-step method of Bakk and Kuha (2018)"
_CUTS = {
    "answers": "The first principal axis of the standardised answers, under its correlations, was "
    "cut into levels at the points of least squares (Max 1960; Lloyd 1982), and where that "
    "explained more a level was cut again on the second axis.",
    "priorities": "Each answer less the respondent's own mean was clustered by soft k-means, and "
    "the borders were tilted until those means hardly differed between the segments.",
}
_GAPS = "In cutting, a missing answer took its expected value given the others."
_ITEM_ROLES = {
    "ordinal": "Ordinal answers were thresholded values of the latent variables.",
    "continuous": "Continuous items were latent variables observed exactly.",
    "nominal": "Nominal items were independent of all others within a cluster.",
}


def _growth_model(fit: Fit, pattern: ParameterTable) -> list[str]:
    """Return the sentences on a growth model: its curves, random effects, link and residuals."""
    shape = fit.shape
    random = pattern.random_scales
    curve = CURVES[len(pattern.scale_names) - 1]
    kind = "a growth mixture model" if random else "latent class growth analysis"
    sentences = [
        f"We modelled {count(fit.nobs)} people at {len(pattern.times)} waves by {kind}, with "
        f"{plural(shape.n_clusters, 'cluster')} and {curve} curves in the "
        "time since the first wave."
    ]
    if random:
        shared = "that the clusters shared" if shape.equal else "for each cluster"
        matrix = f", with a covariance matrix {shared}" if shape.n_clusters > 1 else ""
        sentences.append(f"The random effects were: {', '.join(random)}{matrix}.")
    if shape.n_ordinal:
        sentences.append("The link was the probit, with the same thresholds at every wave.")
    n_variances = len({entry.label for entry in pattern.of("residuals") if entry.label})
    sentences.append(f"The waves had {plural(n_variances, 'residual variance')}.")
    exogenous = fit.survey.codebook.exogenous
    if terms := term_names(exogenous.covariates):
        sentences.append(f"The growth factors were regressed on {', '.join(terms)}.")
    if terms := term_names(exogenous.time_varying):
        sentences.append(f"Each wave was regressed on its {', '.join(terms)}, with equal slopes.")
    return sentences


def _stated_model(pattern: ParameterTable) -> list[str]:
    """Return the sentences on the user's scales and regressions, or on their dependent pairs."""
    if not pattern.names:
        return [
            f"Within a cluster the items were independent, but for "
            f"{plural(len(pattern.pairs), 'pair')} whose latent values correlated (Uebersax 1999)."
        ]
    sentences = []
    if scales := pattern.names[: pattern.n_measured]:
        sentences.append(
            f"The items loaded on {plural(len(scales), 'stated scale')} ({', '.join(scales)}), as "
            "in confirmatory factor analysis."
        )
    for outcome, paths in groupby(pattern.paths, lambda path: (path.is_loading, path.outcome)):
        is_loading, name = outcome
        verb = "loaded on" if is_loading else "was regressed on"
        sentences.append(f"{name} {verb} {', '.join(str(path.predictor) for path in paths)}.")
    if predictors := pattern.names[pattern.n_modelled :]:
        sentences.append(f"The likelihood was conditional on {', '.join(predictors)}.")
    return sentences


def _covariance_structure(shape: Shape) -> list[str]:
    """Return how the items were related within a cluster. The paper's free structure needs none."""
    if shape.parameter_table:
        return _stated_model(shape.parameter_table)
    if shape.diagonal:
        variances = "its own" if shape.own_variances else "common"
        return [f"Within a cluster the items were independent, with {variances} variances."]
    if shape.n_factors is not None:
        factors = plural(shape.n_factors, "common factor")
        return [f"The covariance shared by all respondents had {factors}."]
    if shape.n_clusters == 1 and shape.n_ordinal == len(shape.sizes):
        return ["With one cluster, this is the polychoric model."]
    if shape.n_clusters == 1:
        return ["The model had one cluster, in which all correlations were free."]
    return []


def _response_style(shape: Shape) -> list[str]:
    """Return the sentences on extreme responding and on straight-lining, if the model has them."""
    sentences = []
    if shape.n_nodes:
        sentences.append(
            "Each respondent stretched the thresholds about the scale's middle by a log-normal "
            f"factor, which was integrated over {shape.n_nodes} points."
        )
    if len(shape.lines):
        sentences.append(
            "A share of respondents gave one answer throughout a battery, whatever their cluster."
        )
    return sentences


def _model(fit: Fit, who: str) -> list[str]:
    """Return the sentences on the data and on the model of them."""
    shape = fit.shape
    if shape.growth and shape.parameter_table:
        return _growth_model(fit, shape.parameter_table)
    n_of_kind = Counter(item.kind for item in fit.survey.codebook.responses)
    kinds = [kind for kind in _ITEM_ROLES if n_of_kind[kind]]
    items = " and ".join(plural(n_of_kind[kind], f"{kind} item") for kind in kinds)
    opening = f"We modelled the answers of {who} to {items}"
    if kinds == ["nominal"]:
        size = plural(shape.n_clusters, "cluster")
        return [f"{opening} by a latent class model with {size} (Lazarsfeld and Henry 1968)."]
    sentences = [f"{opening} by a latent Gaussian mixture (Ranalli and Rocci 2015)."]
    sentences += [_ITEM_ROLES[kind] for kind in kinds]
    if shape.n_clusters > 1:
        moments = "means" if shape.equal else "means and covariances"
        sentences.append(
            f"The model had {shape.n_clusters} clusters, which differed in their {moments} along "
            f"{plural(shape.n_dims, 'latent dimension')}."
        )
    return [*sentences, *_covariance_structure(shape), *_response_style(shape)]


def _search(fit: Fit) -> list[str]:
    """Return which likelihood was maximised first, from how many starts, and what followed.

    Only fresh starts are counted, and not those that go on from an earlier one's optimum.
    """
    settings = fit.settings
    n_starts = Counter(start.likelihood for start in fit.optimum.starts if not start.origin)
    first_likelihood, *later_likelihoods = n_starts
    optimiser = "pairwise EM" if used_em(fit) else "a quasi-Newton method"
    sentences = [
        f"The {first_likelihood} likelihood was maximised by {optimiser} from "
        f"{plural(n_starts[first_likelihood], 'start')} (seed {settings.seed})."
    ]
    if later_likelihoods:
        sentences.append(
            "The full likelihood was then maximised from the best optima, and from "
            f"{plural(n_starts['full'], 'further start')}."
        )
    elif first_likelihood != settings.likelihood:
        sentences.append("The best optima were then refined by maximising the full likelihood.")
    return sentences


def _integration(fit: Fit) -> list[str]:
    """Return how the likelihood's integrals over the latent variables were computed."""
    if fit.settings.full and uses_ep(fit.shape):
        return ["Its integrals were approximated by expectation propagation (Minka 2001)."]
    if fit.settings.full and uses_cells(fit.shape):
        return ["Its cell probabilities were exact, by Plackett's (1954) identity."]
    if uses_quadrature(fit.shape):
        return ["The factors were integrated out by quadrature."]
    return []


def _penalty(fit: Fit) -> list[str]:
    """Return the penalty's strength, for a model that it can affect.

    With one cluster, it leaves alone the paper's model, and stated scales without ordinal items.
    """
    shape = fit.shape
    is_stated_and_continuous = shape.parameter_table and not shape.n_ordinal
    if shape.n_clusters == 1 and (shape.is_papers_model or is_stated_and_continuous):
        return []
    if not fit.settings.penalty:
        return ["No penalty was used."]
    return [
        f"A penalty of strength {fit.settings.penalty:g} kept clusters and variances from "
        "vanishing; reported likelihoods exclude it."
    ]


def _missing_answers(fit: Fit) -> list[str]:
    n_missing = fit.survey.facts.n_missing
    if not n_missing:
        return []
    assumption = "at random" if fit.settings.full else "completely at random"
    return [
        f"All available answers were used, and the rest ({count(n_missing)}) were taken as "
        f"missing {assumption}."
    ]


def _model_and_estimation(fit: Fit, who: str) -> list[str]:
    return [
        *_model(fit, who),
        *_search(fit),
        *_integration(fit),
        *_penalty(fit),
        *_missing_answers(fit),
    ]


def _design_clause(fit: Fit) -> str:
    design = fit.survey.facts.design
    return f", and allow for the design ({design})" if design else ""


def _posterior_method(fit: Fit) -> str:
    if fit.classifier.resolve("auto") == "ipf":
        return "iterative proportional fitting"
    return "expectation propagation" if uses_ep(fit.shape) else "the full likelihood"


def _closing(fit: Fit, *, shows_varimax: bool) -> list[str]:
    """Return what else a reader must know: posteriors, constraints, indices, rotation, failure."""
    shape = fit.shape
    sentences = []
    if shape.n_clusters > 1 and not fit.settings.full:
        sentences.append(f"Posterior probabilities came from {_posterior_method(fit)}.")
    if constraints := constraint_texts(fit):
        sentences.append(f"It was fitted under the constraints {'; '.join(constraints)}.")
    if shape.parameter_table:
        has_fit_indices = not obstacle(fit)
        if has_fit_indices and shape.n_ordinal:
            sentences.append("CFI, TLI and RMSEA are the robust ones of Savalei (2021).")
    elif shows_varimax and (shape.n_dims or shape.n_factors):
        sentences.append("The model's own loadings are standardised and rotated by raw varimax.")
    if not fit.optimum.best.converged:
        sentences.append("The fit did not converge.")
    return sentences


def of_mixture(fit: Fit, who: str) -> list[str]:
    """Return the sentences on a mixture's model, estimation and standard errors."""
    observed = fit.inference.uncertainty.information == "observed"
    information = "the observed information" if observed else "the outer product of scores"
    errors = (
        f"Standard errors are sandwich errors (Godambe 1960) based on {information}"
        f"{_design_clause(fit)}."
    )
    return [*_model_and_estimation(fit, who), errors, *_closing(fit, shows_varimax=True)]


def of_segments(segments: Segmentation, continuum: Fit, who: str) -> list[str]:
    """Return the sentences on the continuum's model and estimation, and on how it was cut."""
    return [
        *_model_and_estimation(continuum, who),
        f"The continuum was cut into {segments.shape.n_clusters} segments.",
        _CUTS[segments.rule.by],
        _GAPS if segments.survey.facts.n_missing else "",
        "Segments are described as assigned. Their errors take the cuts as given"
        f"{_design_clause(segments)}.",
        *_closing(continuum, shows_varimax=False),
    ]


def paragraph(sentences: list[str]) -> str:
    """Return the sentences that are not empty as one paragraph, which ends with our version."""
    return " ".join(filter(None, [*sentences, f"We used ordmix {__version__}."]))
