"""An analysis in tables and in plain words."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import model_name
from ordmix._analyses.dimensions.continuum import Continuum, scales
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._analyses.segments.ladder import Rung
from ordmix._analyses.segments.wording import Segmentation
from ordmix._analyses.verdict import verdict
from ordmix._analyses.verdict.study import Study, is_uncorrelated
from ordmix._analyses.verdict.trials import Trial
from ordmix._analyses.writeup import gap
from ordmix._analyses.writeup.report import Story
from ordmix._fitting.inference.criteria import Criteria
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message
from ordmix._model.likelihood.importance import NOTABLE_ERROR
from ordmix._options import plural, shortened
from ordmix._report.page import Opening, Section
from ordmix._report.render import Digest, Table, count

_FEW_RESPONDENTS = 200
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


def _fit_row(fit: Fit, nobs: float) -> dict[str, Any]:
    shape = fit.shape
    return {
        "model": model_name(shape),
        "n_clusters": shape.n_clusters,
        "n_dims": shape.n_dims,
        "n_factors": np.nan if shape.n_factors is None else shape.n_factors,
        "response_style": shape.styled,
        "df_model": fit.n_params,
        "llf": fit.inference.llf,
        "bic": Criteria(fit.inference.llf, fit.n_params, nobs).bic,
    }


def _row(study: Study, trial: Trial, best: Fit | None) -> dict[str, Any]:
    finalists = {"continuum": study.continuum, "types": study.types}
    unordered = _ignores_order(study, trial) and len(trial.shape.sizes)
    return _fit_row(trial, trial.search_state.nobs) | {
        "model": model_name(trial.shape) + (", order ignored" if unordered else ""),
        **({"effective_bic": trial.bic} if trial.search_state.effective_share < 1 else {}),
        "entropy": trial.inference.entropy,
        "clarity": trial.clarity,
        "smallest": trial.smallest,
        "association": np.nan,
        "stability": np.nan,
        "role": ", ".join(role for role, finding in finalists.items() if finding.trial is trial),
        "best": trial is best,
        "note": trial.fault.value if trial.fault else "",
    }


def trial_table(study: Study, segments: tuple[Fit, Rung] | None = None) -> pd.DataFrame:
    best = None if segments and not study.evidence.distinct else study.types.trial
    rows = [_row(study, trial, best) for trial in study.trials]
    if segments:
        fit, rung = segments
        row = _fit_row(fit, fit.nobs) | dict.fromkeys(("llf", "bic") * bool(study.searched), np.nan)
        row |= {"smallest": rung.shares.min(), "association": rung.association}
        rows.append(
            row | {"stability": rung.stability, "role": "segments", "best": not best, "note": ""}
        )
    return pd.DataFrame(rows).sort_values(["n_clusters", "bic"], kind="stable", ignore_index=True)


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


def preview(continuum: Trial) -> str:
    """The dimensions, which are known long before the verdict."""
    tables = DimensionTables(Fitted(continuum.spec, continuum))
    lines = [f"The questions have {plural(len(tables.names), 'major dimension')}."]
    for scale in scales(tables, scored=False):
        questions = "; ".join(shortened(pole.question, 40) for pole in scale.poles)
        lines.append(f"  {scale.title} ({scale.facts}): {questions}")
    return "\n".join(lines)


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


def _opening(study: Study, continuum: Continuum | None, cut: Segmentation | None) -> Opening:
    headline, lead = _verdict(study, continuum, cut)
    if study.asked:
        lead += (
            f" As asked, only {' or '.join(map(str, study.asked))} clusters were tried; another "
            "number may give another verdict."
        )
    return Opening(headline, lead)


def _verdict(study: Study, continuum: Continuum | None, cut: Segmentation | None) -> Opening:
    n_clusters, close = (
        cut.size if cut else study.types.trial.shape.n_clusters,
        study.evidence.close,
    )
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
    along = f", along {plural(len(continuum.tables.names), 'dimension')}" if continuum else ""
    lead = (
        f"People differ by degree{along}. {_against_types(study)}. The segments below are a useful "
        "way to slice the sample, not natural groups"
    )
    lead += f"; they explain {cut.explained}" if cut else ""
    headline = "A continuum, not distinct types"
    if _sample_size(study) < _FEW_RESPONDENTS:
        headline = "A continuum, as far as so small a sample can tell"
    elif close:
        headline = "Probably a continuum, but it is a close call"
    return Opening(f"{headline}: {n_clusters} segments summarise it", lead + ".")


def cautions(study: Study) -> list[str]:
    cautions = [artefact.text for artefact in study.artefacts]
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
            if study.continuum.trial.search_state.effective_share < 1
            else ""
        )
        cautions.append(
            f"With only {nobs:,.0f} respondents{weighted}, types would have shown only if very "
            "distinct."
        )
    if (doubt := study.approximation_error) >= NOTABLE_ERROR:
        cautions.append(
            "The likelihoods are approximate, and the types' margin in BIC may be off by about "
            f"{2 * doubt:,.0f}. That could change the verdict."
        )
    if not (study.evidence.met[0] or study.associated):
        cautions.append(
            "The answers are hardly associated, so the segments are close to arbitrary."
        )
    return cautions


def notes(study: Study, cut: Segmentation | None) -> list[str]:
    notes = cautions(study) + (cut.cautions() if cut else [])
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


def story(
    study: Study,
    best: Fitted,
    continuum: Continuum | None,
    cut: Segmentation | None,
    aside: Callable[[], Segmentation | None],
) -> Story:
    """``cut`` are the segments that ``best`` is, and ``aside`` any others to show."""
    why: list[Any] = [
        f"ordmix fitted {plural(len(study.trials), 'model')}. The best continuum is one population "
        "whose members differ by degree; the best types are separate groups. Types must pass "
        "every test. The gap is looked for only if they pass the first four.",
        _evidence(study),
        gap.gap_drawing(study, best.fit),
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
    fold = Section(
        "Every model that was fitted", [Digest([_printed_trials(study)], notes(study, cut))]
    )

    def sections() -> list[Section]:
        within = [_within_types(best)] if study.evidence.distinct else []
        return within + ([other.aside()] if (other := aside()) else [])

    opening = _opening(study, continuum, cut)
    return Story(
        opening, why, [fold], methods, cautions(study), continuum, sections, segmentation=cut
    )
