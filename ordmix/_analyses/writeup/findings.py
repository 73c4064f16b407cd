"""An analysis in tables and in plain words: are there distinct types of people, or a continuum?

A `Study` is the search that `analyze` makes, and a `Candidate` is one model that it fitted. Its
best *continuum* has one cluster, in which people differ by degree, and its best *types* have
several. The types are *distinct* if their `Evidence` passes every test. Otherwise the continuum is
cut into *segments*, and those are reported. ``best`` is whichever of the two is reported.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import model_name
from ordmix._analyses.dimensions.continuum import Continuum, dimension_cards
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._analyses.segments.partitions import Partition
from ordmix._analyses.segments.wording import ChosenSegments
from ordmix._analyses.verdict.candidates import Candidate
from ordmix._analyses.verdict.policies import VERDICT
from ordmix._analyses.verdict.study import Study, is_uncorrelated
from ordmix._analyses.writeup import gap
from ordmix._analyses.writeup.policies import WORDING
from ordmix._analyses.writeup.report import Story
from ordmix._fitting.inference.criteria import Criteria, Fault
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message
from ordmix._model.likelihood.importance import NOTABLE_ERROR
from ordmix._options import plural
from ordmix._report.page import Opening, Section
from ordmix._report.render import TextSummary, TextTable, count

# The wording and the format of each test, in the order of the fields of `Evidence`.
_TESTS = {
    "They fit better, allowing for their size (BIC)": ".1f",
    "The gain matters (log-likelihood a respondent)": ".3f",
    "Every cluster can be told apart (clarity, 0 to 1)": ".2f",
    "No cluster is a handful (smallest share)": ".1%",
    "A gap fits better than any one hump (deviance)": ".1f",
    "The gap is deep (0 to 1)": ".2f",
}
_UNSOUND = {"not_identified", "not_converged", "runaway"}  # the codes of notes that void a fit
_PRINTED = {"n_clusters": "G", "n_dims": "Q", "df_model": "d", "llf": "full ll", "bic": "BIC"}


def _ignores_order(study: Study, candidate: Candidate) -> bool:
    """Return whether it belongs to the second search, which takes all items as nominal."""
    return candidate.search_state is not study.continuum.candidate.search_state


def _is_uncorrelated(study: Study) -> bool:
    """Return whether the continuum has only independent items, so that any association beats it."""
    return is_uncorrelated(study.continuum.candidate)


def _fit_row(fit: Fit, nobs: float) -> dict[str, Any]:
    """Return a model's name, size, log-likelihood and BIC, as a row of `candidate_table`."""
    shape = fit.shape
    return {
        "model": model_name(shape),
        "n_clusters": shape.n_clusters,
        "n_dims": shape.n_dims,
        "n_factors": np.nan if shape.n_factors is None else shape.n_factors,
        "response_style": shape.has_response_style,
        "df_model": fit.n_params,
        "llf": fit.inference.llf,
        "bic": Criteria(fit.inference.llf, fit.n_params, nobs).bic,
    }


def _candidate_row(study: Study, candidate: Candidate, best: Candidate | None) -> dict[str, Any]:
    """Return a candidate's row, with how clear its clusters are and any role in the verdict."""
    row = _fit_row(candidate, candidate.search_state.nobs)
    if _ignores_order(study, candidate) and len(candidate.shape.sizes):
        row["model"] += ", order ignored"
    if candidate.search_state.effective_share < 1:  # the weights are unequal
        row["effective_bic"] = candidate.bic
    chosen = {"continuum": study.continuum.candidate, "types": study.types.candidate}
    return row | {
        "entropy": candidate.inference.entropy,
        "clarity": candidate.clarity,
        "smallest": candidate.smallest,
        "association": np.nan,
        "stability": np.nan,
        "role": ", ".join(role for role in chosen if chosen[role] is candidate),
        "best": candidate is best,
        "note": candidate.fault.value if candidate.fault else "",
    }


def _segment_row(study: Study, fit: Fit, partition: Partition) -> dict[str, Any]:
    """Return the row of the segments, which are the best unless the types are distinct."""
    row = _fit_row(fit, fit.nobs)
    if (
        study.searched
    ):  # the candidates were fitted to a sample, so their figures are not comparable
        row |= {"llf": np.nan, "bic": np.nan}
    return row | {
        "smallest": partition.shares.min(),
        "association": partition.association,
        "stability": partition.stability,
        "role": "segments",
        "best": not study.evidence.distinct,
        "note": "",
    }


def candidate_table(study: Study, segments: tuple[Fit, Partition] | None = None) -> pd.DataFrame:
    """Return a row for each candidate and for any segments, by their clusters and then by BIC."""
    segments_are_best = segments and not study.evidence.distinct
    best = None if segments_are_best else study.types.candidate
    rows = [_candidate_row(study, candidate, best) for candidate in study.candidates]
    if segments:
        rows.append(_segment_row(study, *segments))
    return pd.DataFrame(rows).sort_values(["n_clusters", "bic"], kind="stable", ignore_index=True)


def _printed_candidates(study: Study) -> TextTable:
    """Return the candidates' table for printing, with fewer columns and shorter headers."""
    unshown = ["n_factors", "response_style", "best", "association", "stability"]
    table = candidate_table(study).set_index("model").drop(columns=unshown)
    # In a small sample, a cluster of very few people can still be a large share.
    faults = table.pop("note").replace(Fault.TINY_CLUSTER.value, "too few in a cluster")
    table["role"] = (table["role"] + " " + faults).str.strip()
    title = "Every model that was fitted"
    if study.searched:
        title += f", on a sample of {count(study.searched)}"
    digits = {"full ll": 1, "BIC": 1, "entropy": 2, "clarity": 2, "smallest": 2}
    return TextTable.of(title, table.rename(columns=_PRINTED), digits)


def _told_apart(value: float, bound: float, form: str) -> tuple[str, str]:
    """Return a figure and its bound in a ``form`` such as ".2f", with more decimals if needed.

    A figure that falls just short must not be printed as equal to its bound.
    """
    fewest = int(form[1])
    for decimals in range(fewest, fewest + 8):
        texts = f"{value:z,.{decimals}{form[2]}}", f"{bound:,.{decimals}{form[2]}}"
        if value >= bound or texts[0] != texts[1]:
            break
    return texts


def _evidence_table(study: Study) -> TextTable:
    """Return each test that the types were put to: the figure, its bound, and if it is met."""
    evidence = study.evidence
    tests = zip(_TESTS.items(), evidence, evidence.needed, evidence.met, strict=False)
    rows = [
        [name, *_told_apart(value, bound, form), "yes" if met else "no"]
        for (name, form), value, bound, met in tests
        if not np.isnan(value)
    ]
    types = study.types.candidate.shape
    title = (
        f"The best types ({types.n_clusters} clusters; {model_name(types)}) against the continuum "
        f"({model_name(study.continuum.candidate.shape)})"
    )
    return TextTable(title, ["test", "found", "needed", "met"], rows)


def preview(continuum: Candidate) -> str:
    """Return the dimensions in words, for a user who is still waiting for the verdict."""
    tables = DimensionTables(Fitted(continuum.spec, continuum))
    lines = [f"The questions have {plural(len(tables.names), 'major dimension')}."]
    for scale in dimension_cards(tables, scored=False):
        questions = "; ".join(pole.question for pole in scale.poles)
        lines.append(f"  {scale.title} ({scale.facts}): {questions}")
    return "\n".join(lines)


def _effective_size(study: Study) -> float:
    """Return Kish's effective number of respondents, which is their number without weights."""
    survey = study.continuum.candidate.search_state.survey
    return survey.tables.nobs * survey.rows("This").design.effective_share()


def _why_not_types(study: Study) -> str:
    """Return the first test that the types failed, in words."""
    has_margin, has_gain, are_clear, are_large, *_ = study.evidence.met
    if not (has_margin and has_gain):
        return "Separate groups do not fit clearly better"
    if not are_clear:
        return "Separate groups fit somewhat better, but blur into each other"
    if not are_large:
        return "The only group that stands apart is a handful"
    return "They are not spread as a bell curve, but no clear gap divides them"


def _types_opening(study: Study, n_clusters: int, is_sound: bool) -> Opening:
    """Return the verdict that there are types, hedged if it is close or had no true rival.

    There is no verdict unless their fit ``is_sound``.
    """
    if not is_sound:
        lead = (
            f"A model with {n_clusters} groups passes the tests for types, but these data do not "
            "determine it, as the notes explain. Do not report the groups as types."
        )
        return Opening(f"No firm verdict: {n_clusters} groups fit best, but unreliably", lead)
    if _is_uncorrelated(study):
        lead = (
            "These groups explain the answers clearly better than unrelated answers would, and "
            "most respondents can be placed in one with confidence. They may yet be slices of a "
            "continuum: none can be fitted to nominal items, or without factors."
        )
        return Opening(f"{n_clusters} classes of respondent", lead)
    is_close = study.evidence.close
    lead = (
        f"These groups explain the answers {'somewhat' if is_close else 'clearly'} better than "
        "one population in which people differ by degree, and few respondents lie between them."
    )
    if is_close:
        lead += " Another sample could well show a continuum."
        return Opening(f"Probably {n_clusters} types of respondent, but it is a close call", lead)
    return Opening(f"{n_clusters} distinct types of respondent", lead)


def _continuum_opening(
    study: Study, n_clusters: int, continuum: Continuum | None, segments: ChosenSegments | None
) -> Opening:
    """Return the verdict that people differ by degree, hedged if it is close or rests on few."""
    why = _why_not_types(study)
    slices = _worth_of(segments) if segments else "The clusters below are the best that were found."
    if continuum is None:
        if segments is None:
            return Opening("No distinct types were found", f"{why}. {slices}")
        lead = f"The questions have no major dimension in common. {why}. {slices}"
        return Opening("No distinct types, and no common dimension", lead)
    along = plural(len(continuum.tables.names), "dimension")
    lead = f"People differ by degree, along {along}. {why}. {slices}"
    if _effective_size(study) < WORDING.small_sample:
        headline = "A continuum, as far as so small a sample can tell"
    elif study.evidence.close:
        headline = "Probably a continuum, but it is a close call"
    else:
        headline = "A continuum, not distinct types"
    return Opening(f"{headline}: {n_clusters} segments summarise it", lead)


def _worth_of(segments: ChosenSegments) -> str:
    """Return what the segments are good for, which depends on whether they are stable."""
    if segments.partition.stable:
        return (
            "The segments below are a useful way to slice the sample, not natural groups; they "
            f"explain {segments.explained}."
        )
    return (
        "The segments below are one way to slice this sample, and another sample may be sliced "
        f"differently; they explain {segments.explained}."
    )


def _opening(
    study: Study, best: Fitted, continuum: Continuum | None, segments: ChosenSegments | None
) -> Opening:
    """Return the verdict as a headline and a lead."""
    n_clusters = segments.size if segments else study.types.candidate.shape.n_clusters
    if study.evidence.distinct:
        is_sound = _UNSOUND.isdisjoint(note.code for note in best.cheap_notes())
        headline, lead = _types_opening(study, n_clusters, is_sound)
    else:
        headline, lead = _continuum_opening(study, n_clusters, continuum, segments)
    if study.asked:
        lead += (
            f" As asked, only {' or '.join(map(str, study.asked))} clusters were tried as types; "
            "another number may give another verdict."
        )
    return Opening(headline, lead)


def _doubts_about_types(study: Study) -> list[str]:
    """Return the ways in which the continuum was handicapped against the types that beat it."""
    doubts = []
    if _ignores_order(study, study.types.candidate):
        doubts.append(
            "The order of the answer categories does not hold in these data: a latent class model, "
            "which ignores it, fits best. Check the items' coding. A continuum needs the order, so "
            "the classes may yet be slices of one."
        )
    has_nominal_items = len(study.continuum.candidate.shape.nominal_sizes) > 0
    if has_nominal_items and not _is_uncorrelated(study):
        doubts.append(
            "Nominal items are independent of the rest in the continuum, so any association with "
            "them counts in favour of types."
        )
    return doubts


def _doubts_about_continuum(study: Study) -> list[str]:
    """Return a caution if the sample is too small for types to have shown."""
    size = _effective_size(study)
    if size >= WORDING.small_sample:
        return []
    is_weighted = study.continuum.candidate.search_state.effective_share < 1
    in_effect = " in effect, given their weights" if is_weighted else ""
    text = (
        "With only {respondents}{in_effect}, types would have shown only if very distinct. So do "
        "not conclude that there are none."
    )
    respondents = plural(round(size), "respondent")
    return [Message("small_sample", text, respondents=respondents, in_effect=in_effect)]


def _cautions(study: Study) -> list[str]:
    """Return any artefacts that were found in the data, and every reason to doubt the verdict."""
    cautions: list[str] = [artefact.text for artefact in study.artefacts]
    if study.evidence.distinct:
        cautions += _doubts_about_types(study)
    else:
        cautions += _doubts_about_continuum(study)
    if study.approximation_error >= NOTABLE_ERROR:
        cautions.append(
            "The likelihoods are approximate, and the types' margin in BIC may be off by about "
            f"{2 * study.approximation_error:,.0f}. That could change the verdict."
        )
    types_have_margin, *_ = study.evidence.met
    if not (types_have_margin or study.associated):
        cautions.append(
            "The answers are hardly associated, so any grouping is close to arbitrary. Report the "
            "questions one by one."
        )
    return cautions


def notes(study: Study, segments: ChosenSegments | None) -> list[str]:
    """Return the cautions on the verdict and any segments, and a note if a sample was searched."""
    notes = _cautions(study)
    if segments:
        notes += segments.cautions()
    if study.searched:
        notes.append(
            Message(
                "searched_sample",
                "Models were compared on an even sample of {respondents}. The clusters "
                "that are reported were then fitted to all.",
                respondents=plural(round(study.searched), "respondent"),
            )
        )
    return notes


def _within_types(best: Fitted) -> Section:
    """Return the section on the dimensions along which people of one type still differ."""
    title = "What still varies within the types"
    dimensions = []
    if len(best.codebook.latent) > 1:
        dimensions = dimension_cards(DimensionTables(best, within=True), scored=False)
    if not dimensions:
        return Section(title, ["Within a type, the questions have no major dimension in common."])
    along = plural(len(dimensions), "dimension")
    lead = f"People of the same type still differ by degree, along {along}."
    return Section(title, [lead, dimensions])


def _search_methods(study: Study) -> str:
    """Return the methods paragraph's sentences on the search, and on the rule for types."""
    outcome = "Clusters met" if study.evidence.distinct else "No clusters met"
    ending = "." if study.evidence.distinct else ", so we report segments."
    return (
        f"A greedy search by BIC compared {len(study.candidates)} models with one cluster and with "
        f"several. {outcome} our rule for distinct types (a BIC margin of "
        f"{VERDICT.least_margin:g}, a gain of {VERDICT.least_gain:g} a respondent, a clarity of "
        f"{VERDICT.least_clarity:g}, shares of {VERDICT.least_share:.0%}, and a valley in the "
        f"latent density that no log-concave trait could match){ending}"
    )


def story(
    study: Study,
    best: Fitted,
    continuum: Continuum | None,
    segments: ChosenSegments | None,
    other_segments: Callable[[], ChosenSegments | None],
) -> Story:
    """Return all that a report says of the search: its verdict, evidence, methods and cautions.

    ``segments`` are given if ``best`` consists of them. ``other_segments`` makes any that are shown
    beside it. That takes time, so it is called only when a whole page is written.
    """
    why: list[Any] = [
        f"ordmix fitted {plural(len(study.candidates), 'model')}. "
        "The best continuum is one population "
        "whose members differ by degree; the best types are separate groups. Types must pass "
        "every test. The gap is looked for only if they pass the first four.",
        _evidence_table(study),
        gap.gap_drawing(study, best.fit),
    ]
    candidates = TextSummary([_printed_candidates(study)], notes(study, segments))

    def further_sections() -> list[Section]:
        sections = [_within_types(best)] if study.evidence.distinct else []
        if others := other_segments():
            sections.append(others.brief_section())
        return sections

    return Story(
        opening=_opening(study, best, continuum, segments),
        why=why,
        folds=[Section("Every model that was fitted", [candidates])],
        methods=_search_methods(study),
        cautions=_cautions(study),
        continuum=continuum,
        sections=further_sections,
        segmentation=segments,
    )
