"""A methods paragraph, written from the settings that were really used."""

from collections import Counter

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.notes import used_em
from ordmix._analyses.common.hypotheses import constraint_texts
from ordmix._analyses.scales.indices import obstacle
from ordmix._fitting.inference.fit import Fit
from ordmix._model.growth import CURVES
from ordmix._model.likelihood.full import by_cells, by_ep, by_quadrature
from ordmix._model.parameters.stated.pattern import Pattern
from ordmix._options import plural
from ordmix._report.render import count
from ordmix._version import __version__

_CUTS = {
    "answers": "The first principal axis of the standardised answers, under its correlations, was "
    "cut into levels at Lloyd and Max's points, and where that explained more a level was cut "
    "again on the second axis.",
    "priorities": "Each answer less the respondent's own mean was clustered by soft k-means, and "
    "the borders were tilted until those means hardly differed between the segments.",
}
_GAPS = "In cutting, a missing answer took its expected value given the others."


def _growth_model(fit: Fit, pattern: Pattern) -> list[str]:
    shape, random = fit.shape, [pattern.names[k] for k in pattern.random]
    kind = "a growth mixture model" if random else "latent class growth analysis"
    sentences = [
        f"We modelled {count(fit.nobs)} people at {len(pattern.times)} waves by {kind}, with "
        f"{plural(shape.n_clusters, 'cluster')} and {CURVES[len(pattern.names) - 1]} curves in the "
        "time since the first wave."
    ]
    if random:
        shared = "that the clusters shared" if shape.equal else "for each cluster"
        matrix = f", with a covariance matrix {shared}" if shape.n_clusters > 1 else ""
        sentences.append(f"The random effects were: {', '.join(random)}{matrix}.")
    if shape.n_ordinal:
        sentences.append("The link was the probit, with the same thresholds at every wave.")
    n_variances = len({entry.label for entry in pattern.of("residuals")})
    return [*sentences, f"The waves had {plural(n_variances, 'residual variance')}."]


def _model(fit: Fit) -> list[str]:
    shape, book = fit.shape, fit.survey.codebook
    if shape.growth and shape.pattern:
        return _growth_model(fit, shape.pattern)
    kinds = [(len(book.of_kind(kind)), kind) for kind in ("ordinal", "continuous", "nominal")]
    items = " and ".join(plural(n, f"{kind} item") for n, kind in kinds if n)
    opening = f"We modelled the answers of {count(fit.nobs)} respondents to {items}"
    if not len(shape.sizes):
        return [f"{opening} by a latent class model with {plural(shape.n_clusters, 'cluster')}."]
    sentences = [f"{opening} by a latent Gaussian mixture (Ranalli and Rocci, arXiv:1504.02913)."]
    roles = {
        "ordinal": "Ordinal answers were thresholded values of the latent variables.",
        "continuous": "Continuous items were latent variables observed exactly.",
        "nominal": "Nominal items were independent of all others within a cluster.",
    }
    sentences += [roles[kind] for n, kind in kinds if n]
    if shape.n_clusters > 1:
        sentences.append(
            f"The model had {shape.n_clusters} clusters, which differed in their "
            f"means{'' if shape.equal else ' and covariances'} along "
            f"{plural(shape.n_dims, 'latent dimension')}."
        )
    if shape.pattern:
        sentences.append(
            f"The items loaded on {plural(len(shape.pattern.names), 'stated scale')} "
            f"({', '.join(shape.pattern.names)}), as in confirmatory factor analysis."
        )
    elif shape.diagonal:
        variances = "its own" if shape.own_variances else "common"
        sentences.append(
            f"Within a cluster the items were independent, with {variances} variances."
        )
    elif shape.n_factors is not None:
        sentences.append(
            "The covariance shared by all respondents had "
            f"{plural(shape.n_factors, 'common factor')}."
        )
    elif shape.n_clusters == 1:
        sentences.append("With one cluster, this is the polychoric model.")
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


def _estimation(fit: Fit) -> list[str]:
    shape, settings, facts = fit.shape, fit.settings, fit.survey.facts
    starts = Counter(start.likelihood for start in fit.optimum.starts if not start.origin)
    (first, n_first), *later = starts.items()
    optimiser = "pairwise EM" if used_em(fit) else "a quasi-Newton method"
    sentences = [
        f"The {first} likelihood was maximised by {optimiser} from "
        f"{plural(n_first, 'start')} (seed {settings.seed})."
    ]
    if later:
        sentences.append(
            f"The full likelihood was then maximised from the best optima, and from "
            f"{plural(starts['full'], 'further start')}."
        )
    elif first != settings.likelihood:
        sentences.append("The best optima were then refined by maximising the full likelihood.")
    if settings.full and by_ep(shape):
        sentences.append("Its integrals were approximated by expectation propagation.")
    elif settings.full and by_cells(shape):
        sentences.append("Its cell probabilities were exact, by Plackett's (1954) identity.")
    elif by_quadrature(shape):
        sentences.append("The factors were integrated out by quadrature.")
    if shape.n_clusters > 1 or not (shape.classic or (shape.pattern and not shape.n_ordinal)):
        sentences.append(
            f"A penalty of strength {settings.penalty:g} kept clusters and variances from "
            "vanishing; reported likelihoods exclude it."
            if settings.penalty
            else "No penalty was used."
        )
    if facts.n_missing:
        assumption = "at random" if settings.full else "completely at random"
        sentences.append(
            f"All available answers were used, assuming that the {count(facts.n_missing)} others "
            f"were missing {assumption}."
        )
    return sentences


def _errors(fit: Fit) -> str:
    design = f", and allow for the design ({x})" if (x := fit.survey.facts.design) else ""
    if fit.shape.rule:
        return f"Segments are described as assigned. Their errors take the cuts as given{design}."
    observed = fit.inference.uncertainty.information == "observed"
    information = "the observed information" if observed else "the outer product of scores"
    return f"Standard errors are Godambe (sandwich) errors based on {information}{design}."


def fit_methods(fitted: Fitted, before: str = "", after: str = "") -> str:
    rule = fitted.fit.shape.rule
    fit = fitted.answer_model.fit
    sentences = [before, *_model(fit), *_estimation(fit)]
    if rule:
        sentences += [
            f"The continuum was cut into {len(rule.profiles)} segments.",
            _CUTS[rule.by],
            _GAPS,
        ]
    sentences.append(_errors(fitted.fit))
    if fit.shape.n_clusters > 1 and not fit.settings.full:
        ipf = fit.classifier.resolve("auto") == "ipf"
        whole = "expectation propagation" if by_ep(fit.shape) else "the full likelihood"
        sentences.append(
            "Posterior probabilities came from "
            f"{'iterative proportional fitting' if ipf else whole}."
        )
    if texts := constraint_texts(fit):
        sentences.append(f"It was fitted under the constraints {'; '.join(texts)}.")
    if fit.shape.pattern and not obstacle(fit) and fit.shape.n_ordinal:
        sentences.append("CFI, TLI and RMSEA are the robust ones of Savalei (2021).")
    if (fit.shape.n_dims or fit.shape.n_factors) and not fit.shape.pattern:
        sentences.append("Loadings are standardised and rotated by raw varimax.")
    if not fit.optimum.best.converged:
        sentences.append("The fit did not converge.")
    return " ".join(filter(None, [*sentences, after, f"We used ordmix {__version__}."]))
