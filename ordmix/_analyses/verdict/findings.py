"""An analysis in tables and in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.labels import model_name
from ordmix._analyses.clusters.notes import NOTABLE_EP_ERROR
from ordmix._analyses.dimensions.continuum import Continuum, scales
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._analyses.report import Story
from ordmix._analyses.verdict import gap, segments, verdict
from ordmix._analyses.verdict.study import Study, is_uncorrelated
from ordmix._analyses.verdict.trials import Trial
from ordmix._fitting.inference.criteria import Criteria
from ordmix._messages import Message
from ordmix._model.parameters.whole import count_params
from ordmix._options import plural
from ordmix._report.page import Opening, Picture, Section
from ordmix._report.render import Digest, Table, count, number

_FEW_RESPONDENTS, _ALL, _UNSTABLE = 200, 0.97, 0.6
_TESTS = {
    "They fit better, allowing for their size (BIC)": "{:,.1f}",
    "The gain matters (log-likelihood a respondent)": "{:.3f}",
    "Every cluster can be told apart (clarity, 0 to 1)": "{:.2f}",
    "No cluster is a handful (smallest share)": "{:.1%}",
    "A gap fits better than any one hump (deviance)": "{:,.1f}",
    "The gap is deep (0 to 1)": "{:.2f}",
}
_PRINTED = {"n_clusters": "G", "n_dims": "Q", "df_model": "d", "llf": "full ll", "bic": "BIC"}


def _ignores_order(study: Study, trial: Trial) -> bool:
    return trial.search_state is not study.continuum.trial.search_state


def _is_uncorrelated(study: Study) -> bool:
    return is_uncorrelated(study.continuum.trial)


def _row(study: Study, trial: Trial) -> dict[str, Any]:
    shape = trial.shape
    finalists = {"continuum": study.continuum, "types": study.types, "segments": study.segments}
    segmentation = next((s for s in study.segmentations.values() if s.trial is trial), None)
    unordered = _ignores_order(study, trial) and len(shape.sizes)
    return {
        "model": model_name(shape) + (", order ignored" if unordered else ""),
        "n_clusters": shape.n_clusters,
        "n_dims": shape.n_dims,
        "n_factors": np.nan if shape.n_factors is None else shape.n_factors,
        "response_style": shape.styled,
        "df_model": count_params(shape),
        "llf": trial.llf,
        "bic": Criteria(trial.llf, trial.n_params, trial.search_state.nobs).bic,
        **({"effective_bic": trial.bic} if trial.search_state.effective_share < 1 else {}),
        "entropy": trial.joint.entropy,
        "clarity": trial.clarity,
        "smallest": trial.smallest,
        "association": segmentation.association if segmentation else np.nan,
        "stability": segmentation.stability if segmentation else np.nan,
        "role": ", ".join(role for role, finding in finalists.items() if finding.trial is trial),
        "best": trial is study.best.trial,
        "note": trial.fault.value if trial.fault else "",
    }


def trial_table(study: Study) -> pd.DataFrame:
    table = pd.DataFrame(_row(study, trial) for trial in study.trials)
    return table.sort_values(["n_clusters", "bic"], kind="stable", ignore_index=True)


def _printed_trials(study: Study) -> Table:
    table = (
        trial_table(study)
        .set_index("model")
        .drop(columns=["n_factors", "response_style", "best", "association", "stability"])
    )
    table["role"] = (table["role"] + " " + table.pop("note")).str.strip()
    title = "Every model that was fitted" + (
        f", on {count(study.searched)} respondents" if study.searched else ""
    )
    return Table.of(
        title,
        table.rename(columns=_PRINTED),
        {"full ll": 1, "BIC": 1, "entropy": 2, "clarity": 2, "smallest": 2},
    )


def _evidence(study: Study) -> Table:
    evidence, shape = study.evidence, study.types.trial.shape
    tests = zip(_TESTS.items(), evidence, evidence.needed, evidence.met, strict=False)
    rows = [
        [name, form.format(value), form.format(bound), "yes" if met else "no"]
        for (name, form), value, bound, met in tests
        if not np.isnan(value)
    ]
    title = (
        f"The best types ({shape.n_clusters} clusters; {model_name(shape)}) against the continuum "
        f"({model_name(study.continuum.trial.shape)})"
    )
    return Table(title, ["test", "found", "needed", "met"], rows)


def _segments(study: Study) -> Table:
    rows = [
        [
            size,
            "" if np.isnan(segmentation.association) else f"{segmentation.association:.0%}",
            f"{segmentation.trial.smallest:.0%}",
            number(segmentation.stability, 2),
            ("chosen" if segmentation.trial is study.segments.trial else ""),
        ]
        for size, segmentation in study.segmentations.items()
    ]
    return Table("Segments", ["number", "association carried", "smallest", "stability", ""], rows)


def _sample_size(study: Study) -> float:
    survey = study.continuum.trial.search_state.survey
    return survey.tables.nobs * survey.rows("This").design.effective_share()


def _against_types(study: Study) -> str:
    met = study.evidence.met
    if not all(met[:2]):
        return "Separate groups do not fit clearly better"
    if not met[2]:
        return "Separate groups fit somewhat better, but blur into each other"
    if not met[3]:
        return "The only group that stands apart is a handful"
    return "They are not spread as a bell curve, but no clear gap divides them"


def opening(study: Study, continuum: Continuum | None = None) -> Opening:
    headline, lead = _verdict(study, continuum)
    if study.asked:
        lead += (
            f" As asked, only {' or '.join(map(str, study.asked))} clusters were tried; another "
            "number may give another verdict."
        )
    return Opening(headline, lead)


def _verdict(study: Study, continuum: Continuum | None) -> Opening:
    n_clusters, close = study.best.fit.shape.n_clusters, study.evidence.close
    if study.evidence.distinct and _is_uncorrelated(study):
        lead = (
            "These groups explain the answers clearly better than unrelated answers would, and "
            "most respondents can be placed in one with confidence. They may yet be slices of a "
            "continuum: none can be fitted to nominal items, or without factors."
        )
        return Opening(f"{n_clusters} classes of respondent", lead)
    if study.evidence.distinct:
        lead = (
            f"These groups explain the answers {'somewhat' if close else 'clearly'} better than "
            "one population in which people differ by degree, and few respondents lie between them."
        )
        if close:
            lead += " Another sample could well show a continuum."
            return Opening(
                f"Probably {n_clusters} types of respondent, but it is a close call", lead
            )
        return Opening(f"{n_clusters} distinct types of respondent", lead)
    carried = study.segmentations[n_clusters].association
    along = f", along {plural(len(continuum.tables.names), 'dimension')}" if continuum else ""
    lead = (
        f"People differ by degree{along}. {_against_types(study)}. The segments below are a useful "
        "way to slice the sample, not natural groups"
    )
    if carried > 0:
        share = "about all" if carried > _ALL else f"{carried:.0%}"
        lead += f"; they carry {share} of the association between the answers"
    headline = "A continuum, not distinct types"
    if _sample_size(study) < _FEW_RESPONDENTS:
        headline = "A continuum, as far as so small a sample can tell"
    elif close:
        headline = "Probably a continuum, but it is a close call"
    return Opening(f"{headline}: {n_clusters} segments summarise it", lead + ".")


def cautions(study: Study) -> list[str]:
    cautions = [artefact.text for artefact in study.artefacts]
    chosen = study.segmentations[study.segments.trial.shape.n_clusters]
    if study.evidence.distinct and _ignores_order(study, study.types.trial):
        cautions.append(
            "The order of the answer categories does not hold in these data: a latent class model, "
            "which ignores it, fits best. Check the items' coding. A continuum needs the order, so "
            "the classes may yet be slices of one."
        )
    nominal = len(study.continuum.trial.shape.nominal_sizes)
    if study.evidence.distinct and nominal and not _is_uncorrelated(study):
        cautions.append(
            "Nominal items are independent of the rest in the continuum, so any association with "
            "them counts in favour of types."
        )
    if not study.evidence.distinct and (nobs := _sample_size(study)) < _FEW_RESPONDENTS:
        weighted = (
            " in effect, given their weights"
            if study.segments.trial.search_state.effective_share < 1
            else ""
        )
        cautions.append(
            f"With only {nobs:,.0f} respondents{weighted}, types would have shown only if very "
            "distinct."
        )
    if (doubt := study.approximation_error) >= NOTABLE_EP_ERROR:
        cautions.append(
            "The likelihoods are approximate, and the types' margin in BIC may be off by about "
            f"{2 * doubt:,.0f}. That could change the verdict."
        )
    associated = study.evidence.met[0] or not np.isnan(chosen.association)
    if not associated:
        cautions.append(
            "The answers are hardly associated, so the segments are close to arbitrary."
        )
    elif not study.evidence.distinct and chosen.stability < _UNSTABLE:
        cautions.append(
            "The segments are unstable (two halves of the sample agree by "
            f"{chosen.stability:.2f}): another sample would be sliced differently."
        )
    return cautions


def notes(study: Study) -> list[str]:
    notes = cautions(study)
    if study.searched:
        notes.append(
            Message(
                "searched_sample",
                "Models were compared on an even sample of {searched} respondents. The clusters "
                "that are reported were then fitted to all.",
                searched=count(study.searched),
            )
        )
    return notes


def _within_types(best: Fitted) -> Section:
    title = "What still varies within the types"
    within = (
        scales(DimensionTables(best, within=True), scored=False)
        if len(best.fit.shape.sizes) > 1
        else []
    )
    if not within:
        return Section(title, ["Within a type, the questions have no major dimension in common."])
    lead = (
        f"People of the same type still differ by degree, along {plural(len(within), 'dimension')}."
    )
    return Section(title, [lead, within])


def story(study: Study, best: Fitted, continuum: Continuum | None) -> Story:
    why: list[Any] = [
        f"ordmix fitted {plural(len(study.trials), 'model')}. The best continuum is one population "
        "whose members differ by degree; the best types are separate groups. Types must pass "
        "every test. The gap is looked for only if they pass the first four.",
        _evidence(study),
        Picture(lambda: gap.gap_figure(study, best.fit), gap.CAPTION),
    ]
    if not study.evidence.distinct:
        why += [
            "Segments stand in for the continuum, so more of them always fit better. One is added "
            f"while it carries at least {segments.SEGMENT_STEP:.0%} more of the association, none "
            f"is under {segments.SEGMENT_SHARE:.0%} of the sample, and they keep a stability of "
            f"{segments.SEGMENT_STABILITY:g}: the agreement (adjusted Rand index) between "
            f"the segments of two random halves of the sample, in {segments.N_SPLITS} splits.",
            _segments(study),
        ]
    outcome = "Clusters met" if study.evidence.distinct else "No clusters met"
    methods = (
        f"A greedy search by BIC compared {len(study.trials)} models with one cluster and with "
        f"several. {outcome} our rule for distinct types (a BIC margin of "
        f"{verdict.LEAST_MARGIN:g}, a gain of {verdict.LEAST_GAIN:g} a respondent, a clarity of "
        f"{verdict.LEAST_CLARITY:g}, shares of {verdict.LEAST_SHARE:.0%}, and a valley in the "
        "latent density that no log-concave trait could match)"
        + ("." if study.evidence.distinct else ", so we report segments.")
    )
    fold = Section("Every model that was fitted", [Digest([_printed_trials(study)], notes(study))])

    def within() -> list[Section]:
        return [_within_types(best)] if study.evidence.distinct else []

    return Story(
        opening(study, continuum), why, [fold], methods, cautions(study), continuum, within
    )
