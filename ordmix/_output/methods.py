"""A methods paragraph, written from the settings that were really used."""

from ordmix._model.results import OrdinalMixtureResults
from ordmix._model.selection import CRITERIA, Selection
from ordmix._output.render import count
from ordmix._version import __version__


def _plural(n: int, noun: str) -> str:
    return f"{n} {noun}" + "s" * (n != 1)


def fit_methods(results: OrdinalMixtureResults) -> str:
    fit, settings, facts = results._fit, results._fit.settings, results._fit.survey.facts
    sentences = [
        f"We modelled the answers of {count(results.nobs)} respondents to {len(fit.shape.sizes)} "
        "ordinal items as thresholded values of a latent Gaussian mixture (Ranalli and Rocci, "
        "arXiv:1504.02913)."
    ]
    if results.n_clusters == 1:
        sentences.append("With one cluster, this is the polychoric model.")
    else:
        sentences.append(
            f"The model had {results.n_clusters} clusters, which differed in their "
            f"means{'' if fit.shape.equal else ' and covariances'} along "
            f"{_plural(results.n_dims, 'latent dimension')}."
        )
    first = fit.optimum.starts[0].likelihood
    optimiser = (
        "pairwise EM" if (first, settings.method) == ("pairwise", "em") else "a quasi-Newton method"
    )
    sentences.append(
        f"The {first} likelihood was maximised by {optimiser} from "
        f"{_plural(fit.optimum.n_starts, 'start')} (seed {settings.seed})."
    )
    if first != settings.likelihood:
        sentences.append("The best optima were then refined by maximising the full likelihood.")
    if settings.full:
        sentences.append("Its integrals were approximated by expectation propagation.")
    if results.n_clusters > 1:
        sentences.append(
            f"A penalty of strength {settings.penalty:g} kept clusters from vanishing or "
            "collapsing; reported likelihoods exclude it."
            if settings.penalty
            else "No penalty was used."
        )
    if facts.n_missing:
        assumption = "at random" if settings.full else "completely at random"
        sentences.append(
            f"All available answers were used, assuming that the {count(facts.n_missing)} others "
            f"were missing {assumption}."
        )
    information = (
        "the observed information"
        if settings.information == "observed"
        else "the outer product of scores"
    )
    design = f", and allow for the design ({facts.design})" if facts.design else ""
    sentences.append(
        f"Standard errors are Godambe (sandwich) errors based on {information}{design}."
    )
    if results.n_clusters > 1:
        ipf = fit.classifier.resolve("auto") == "ipf"
        sentences.append(
            "Posterior probabilities came from "
            f"{'iterative proportional fitting' if ipf else 'expectation propagation'}. Loadings "
            "are standardised and rotated by raw varimax, and an item with less than half of its "
            "latent variance on the discriminative dimensions is called noise."
        )
    if results._membership:
        sentences.append(
            "Covariates of membership were fitted by the two-step method of Bakk and Kuha (2018)."
        )
    if not results.converged:
        sentences.append("The fit did not converge.")
    return " ".join([*sentences, f"We used ordmix {__version__}."])


def selection_methods(selection: Selection) -> str:
    grid = selection.grid()
    clusters, dims = (", ".join(map(str, axis)) for axis in (grid.columns, grid.index))
    return (
        f"We compared models with G = {clusters} clusters and Q = {dims} discriminative "
        f"dimensions by {CRITERIA[selection.criterion]}, preferring fits that converged, were "
        f"identified, and had no tiny or runaway cluster. {fit_methods(selection.best)}"
    )
