"""What is doubtful about a comparison of models, as sentences.

A `Ranking` holds the candidates, and its *best* is the sound one with the best criterion. A fit is
*flagged*, and so not sound, if it has a fault such as no convergence. G is the number of clusters,
and Q that of the dimensions in which they differ. A *pairwise* fit maximises the likelihood of the
two-way tables alone, so it can misjudge whole answer patterns.
"""

import numpy as np

from ordmix._analyses.common.labels import model_name
from ordmix._analyses.growth.levels import level_notes
from ordmix._analyses.selection.ranking import FULL_CRITERIA, RANKING, Ranking, asked_dims, faults
from ordmix._analyses.selection.wording import CRITERIA
from ordmix._fitting.inference.criteria import Fault
from ordmix._messages import Advice, Message, warn
from ordmix._model.likelihood.importance import NOTABLE_ERROR
from ordmix.exceptions import DegenerateFitWarning

_SELECT_BY_BIC = Advice("Select again with {criterion}.", criterion="bic")


def misjudgement(ranking: Ranking) -> str:
    """Return how the pairs went wrong in a fit that the criterion puts no lower than the best."""
    for place in ranking.order:
        candidate = ranking.candidates[place]
        fit = candidate.fit
        if {Fault.SINGULAR, Fault.BELOW_ONE_CLUSTER}.intersection(fit.faults):
            size = f"G={fit.shape.n_clusters}"
            if fit.shape.n_clusters > 1:
                size += f", Q={asked_dims(candidate)}"
            name = CRITERIA[ranking.criterion]
            return f"{name} favours {size}, but that pairwise fit is flagged: {faults(fit)}."
        if place == ranking.winner:
            break
    return ""


def doubts(ranking: Ranking) -> list[str]:
    """Return the notes that put the whole choice in doubt. The first is raised as a warning."""
    found: list[str] = []
    if flags := faults(ranking.best.fit):
        text = "No fit is sound. The best by {name} is flagged: {faults}."
        found.append(Message("no_sound_fit", text, name=CRITERIA[ranking.criterion], faults=flags))
    if how := misjudgement(ranking):
        text = "{how} The pairs have misjudged the joint distribution."
        found.append(Message("pairs_misjudge", text, _SELECT_BY_BIC, how=how))
    return found


def _level_notes(ranking: Ranking) -> list[Message]:
    return list(level_notes(ranking.best.fit, ranking.best.mere_levels))


def announce(ranking: Ranking) -> None:
    """Raise the serious notes as warnings."""
    for doubt in doubts(ranking)[:1]:
        warn(doubt, DegenerateFitWarning)
    ranking.best.say(_level_notes(ranking))


def _tie_note(ranking: Ranking, place: int) -> Message:
    """Return the note that this candidate is about as good as the best."""
    rival = ranking.candidates[place]
    shape = rival.fit.shape
    return Message(
        "tie",
        "The choice is a tie: G={size}{dims} ({model}) is only {gap:.1f} behind in {name}. "
        "Prefer the one that is smaller, or easier to interpret.",
        size=shape.n_clusters,
        dims=f", Q={asked_dims(rival)}" if shape.n_dims else "",
        model=model_name(shape),
        gap=abs(ranking.behind(place)),
        name=CRITERIA[ranking.criterion],
    )


def _disagreement_notes(ranking: Ranking) -> list[Message]:
    """Return a note if the pairs' choice fits whole patterns worse than a smaller sound model."""
    best = ranking.best.fit
    if best.settings.full or best.faults:
        return []
    smaller = [x for x in ranking.candidates if x.fit.n_params < best.n_params and not x.fit.faults]
    if not smaller:
        return []
    rival = max(smaller, key=lambda candidate: candidate.fit.inference.llf)
    gap = rival.fit.inference.llf - best.inference.llf
    if gap < RANKING.far_lower * best.inference.overcounting:
        return []
    note = Message(
        "pairs_misjudge",
        "G={size}, Q={dims} is smaller than the best, and yet its full log-likelihood is "
        "higher by {gap:,.0f}. The pairs may have misjudged the joint distribution.",
        _SELECT_BY_BIC,
        size=rival.fit.shape.n_clusters,
        dims=asked_dims(rival),
        gap=gap,
    )
    return [note]


def _apart_notes(ranking: Ranking) -> list[Message]:
    """Return a note that lists the skipped sizes which can still be looked up."""
    sizes = [f"[{x.n_clusters}, {x.n_dims}]" for x in ranking.skipped if x in ranking.apart]
    if not sizes:
        return []
    template = (
        "These [G, Q] were skipped, since pairs cannot identify them: {sizes}. Looking one up "
        "fits it by the full likelihood."
    )
    advice = Advice("To compare all the sizes, use {criterion}.", criterion="bic")
    return [Message("sizes_apart", template, advice, sizes=", ".join(sizes))]


def _approximation_notes(ranking: Ranking) -> list[Message]:
    """Return a note if the error of approximate likelihoods could put another sound fit first.

    An error e in the log-likelihood is 2 e in a criterion, and e / N in cross-validation's mean.
    """
    best = ranking.best.fit
    if not (ranking.held_out or best.settings.full):
        return []
    scale = 1 / best.nobs if ranking.held_out else 2.0
    for place in np.argsort(ranking.losses):
        rival = ranking.candidates[place]
        error = best.inference.llf_error + rival.fit.inference.llf_error
        could_win = error >= NOTABLE_ERROR and ranking.behind(place) < scale * error
        if place != ranking.winner and could_win and not rival.fit.faults:
            note = Message(
                "approximate_likelihood",
                "The likelihoods are approximate, and their error of about {error:,.0f} "
                "could put G={size}, Q={dims} first ({model}).",
                error=error,
                size=rival.fit.shape.n_clusters,
                dims=asked_dims(rival),
                model=model_name(rival.fit.shape),
            )
            return [note]
    return []


def _limit_notes(ranking: Ranking) -> list[Message]:
    """Return what the comparison left out: the design, a better optimum, or more clusters."""
    best = ranking.best.fit
    notes = []
    if ranking.criterion in FULL_CRITERIA and best.survey.facts.design:
        template = "{name} ignores the sampling design, so it favours larger models."
        advice = Advice("Use {criterion}, which allows for it.", criterion="cbic")
        name = CRITERIA[ranking.criterion]
        notes.append(Message("criterion_ignores_design", template, advice, name=name))
    if best.shape.n_clusters == 1:
        return notes
    if best.optimum.n_starts > 1 and not best.optimum.is_established:
        template = "Few starts reached the best model's value, so a better one may exist."
        advice = Advice("Raise {n_starts:bare}, and see whether it changes.")
        notes.append(Message("single_optimum", template, advice))
    tried = [*(candidate.spec for candidate in ranking.candidates), *ranking.skipped]
    if best.shape.n_clusters == max(spec.n_clusters for spec in tried):
        text = "The best model has the most clusters that were tried; more may be better still."
        notes.append(Message("largest_model_won", text))
    return notes


def _simpler_rival_notes(ranking: Ranking) -> list[Message]:
    rival = ranking.simpler_rival
    if not rival:
        return []
    template = (
        "G={size}, Q={dims} is smaller, and within two standard errors of the best. "
        "Cross-validation cannot tell them apart, so prefer the smaller."
    )
    size = rival.fit.shape.n_clusters
    return [Message("simpler_rival", template, size=size, dims=asked_dims(rival))]


def selection_notes(ranking: Ranking) -> list[str]:
    """Return everything doubtful about the comparison, the most serious first."""
    notes = doubts(ranking)
    if not notes and min(ranking.losses) < ranking.losses[ranking.winner]:
        text = "A flagged fit has a better criterion, but it cannot win over a sound one."
        notes.append(Message("flagged_rival", text))
    return [
        *notes,
        *(_tie_note(ranking, place) for place in ranking.ties),
        *_disagreement_notes(ranking),
        *_level_notes(ranking),
        *ranking.remarks,
        *_apart_notes(ranking),
        *_approximation_notes(ranking),
        *_limit_notes(ranking),
        *_simpler_rival_notes(ranking),
    ]
