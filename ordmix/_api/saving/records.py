"""A fit as plain JSON values, and back.

A *record* is a dict that JSON can hold. Each ``_x_record`` function writes one part of a saved
model, and the function after it reads that part. Their keys are the released file format, which
docs/files.md describes, so they stay as they are when a name in the code changes. `pack` stores an
array, and `plain` a name or a number; `unpack` and `restored` undo them.

Respondents' rows are saved only on request, so every figure that a summary takes from the rows is
saved itself. A `Fit` is an optimum with its inference. A `Fitted` adds the `Spec`, which is what
the user asked for, and the checks of the fit. A `Shape` is the form that a spec takes on the items.
"""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.evidence import Margins
from ordmix._analyses.clusters.fitted import Fitted, FittedSegments, SavedFindings
from ordmix._analyses.dimensions.scale_wording import has_modifications
from ordmix._analyses.membership.direct import DirectEffects
from ordmix._analyses.membership.regression import Logit, MembershipLogit, Predictors
from ordmix._analyses.scales.indices import Indices, obstacle
from ordmix._analyses.scales.modification import COLUMNS
from ordmix._api.saving.encoding import pack, pack_index, plain, restored, unpack, unpack_index
from ordmix._api.saving.migrations import Record
from ordmix._data.intake.statement import Term
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.covariates import Covariates
from ordmix._data.survey.design import Design
from ordmix._data.survey.exogenous import Exogenous
from ordmix._data.survey.panel import Panel
from ordmix._data.survey.patterns import Answers, PairTables
from ordmix._data.survey.survey import Facts, Rows, Survey
from ordmix._fitting.estimation.settings import Optimum, Settings, Start
from ordmix._fitting.inference.assigned import AS_ASSIGNED
from ordmix._fitting.inference.bias import PenaltyEffect
from ordmix._fitting.inference.design_effects import DesignEffects
from ordmix._fitting.inference.fit import Fit, Labels
from ordmix._fitting.inference.godambe import Rank, Trace, Uncertainty
from ordmix._fitting.inference.imputation import Pooling
from ordmix._fitting.inference.inference import SavedInference
from ordmix._fitting.inference.linearity import ErrorCheck
from ordmix._fitting.inference.residuals import TableFit
from ordmix._fitting.inference.segmentation import Segmentation
from ordmix._fitting.inference.solutions import Solution
from ordmix._messages import Message, code_of
from ordmix._model.growth import Growth
from ordmix._model.parameters.interface import Anchors
from ordmix._model.parameters.mixture import Mixture, Nominal
from ordmix._model.parameters.response_style import N_NODES, ResponseStyle
from ordmix._model.parameters.rule import Cuts, Rule, Scoring
from ordmix._model.parameters.shape import Constraints, Shape
from ordmix._model.parameters.stated.parameterisation import StatedParameterisation
from ordmix._model.parameters.within import Factored
from ordmix._model.spec import Spec

_SINGLE = ("name", "kind", "question")  # an item's other fields are sequences
_NO_EXTRAS: Record = {"ends": [], "file_codes": []}  # which a saved item may lack
_SIZE = ("n_clusters", "n_dims", "covariance", "n_factors", "response_style", "n_waves")
_BY_COLUMN = ("categories", "missing", "typical")  # dicts whose keys need not be text


def _plain_fields(values: Any, single: tuple[str, ...]) -> Record:
    """Return a named tuple as a record. Its ``single`` fields are values, and the rest lists."""
    fields = values._asdict().items()
    return {name: plain(x) if name in single else list(map(plain, x)) for name, x in fields}


def _restored_fields(kind: Any, saved: Record, single: tuple[str, ...]) -> Any:
    """Return the named tuple of this ``kind`` that `_plain_fields` wrote."""
    values = (
        restored(saved[name]) if name in single else tuple(map(restored, saved[name]))
        for name in kind._fields
    )
    return kind(*values)


def _exogenous_record(exogenous: Exogenous) -> Record | None:
    if not exogenous.names:
        return None
    codings = {"covariates": exogenous.covariates, "time_varying": exogenous.time_varying}
    return exogenous._asdict() | {key: x and covariates_record(x) for key, x in codings.items()}


def _exogenous(saved: Record | None) -> Exogenous:
    if not saved:
        return Exogenous()
    return Exogenous(
        covariates=saved["covariates"] and covariates_from(saved["covariates"]),
        time_varying=saved["time_varying"] and covariates_from(saved["time_varying"]),
        names=tuple(saved["names"]),
        means=tuple(saved["means"]),
        covariances=tuple(map(tuple, saved["covariances"])),
        is_singular=saved["is_singular"],
    )


def _data_record(survey: Survey) -> Record:
    return {
        "items": [_plain_fields(item, _SINGLE) for item in survey.codebook.items],
        "given_order": list(survey.codebook.given_order),
        "panel": survey.codebook.panel and _plain_fields(survey.codebook.panel, Panel._fields[:3]),
        **_plain_fields(survey.facts, ("n_missing", "design", "df")),
        "note_codes": list(map(code_of, survey.facts.notes)),
        "predictors": _exogenous_record(survey.codebook.exogenous),
        "nobs": survey.tables.nobs,
        "pair_tables": pack(survey.tables.counts),
    }


def _rows_record(rows: Rows) -> Record:
    answers = rows.patterns.answers.take(rows.places)
    arrays = {"codes": answers.codes, "values": answers.values, **rows.design._asdict()}
    packed = {name: None if x is None or not x.size else pack(x) for name, x in arrays.items()}
    return {"index": pack_index(rows.index), **packed}


def _rows(saved: Record, codebook: Codebook) -> Rows:
    design = Design(*(saved[part] and unpack(saved[part]) for part in Design._fields))
    answers = Answers.of(unpack(saved["codes"]))
    if saved["values"]:
        answers = answers._replace(values=unpack(saved["values"]))
    patterns, places = codebook.collapse(answers, design.row_weights())
    return Rows(unpack_index(saved["index"]), patterns, places, design)


def _survey(data: Record, saved_rows: Record | None) -> Survey:
    """Return the items, the two-way tables and the notes on the data, with the rows if saved."""
    items = tuple(_restored_fields(Item, _NO_EXTRAS | item, _SINGLE) for item in data["items"])
    panel = data["panel"] and _restored_fields(Panel, data["panel"], Panel._fields[:3])
    codebook = Codebook(
        items, tuple(data["given_order"]), panel, _exogenous(data.get("predictors"))
    )
    rows = _rows(saved_rows, codebook) if saved_rows else None
    tables = PairTables(unpack(data["pair_tables"]), codebook.sizes, data["nobs"])
    facts = _restored_fields(Facts, data, ("n_missing", "design", "df"))
    notes = zip(data["note_codes"], facts.notes, strict=True)
    facts = facts._replace(notes=tuple(Message(code, "{text}", text=text) for code, text in notes))
    return Survey(codebook, tables, facts, rows)


def _mixture_record(mixture: Mixture, shape: Shape) -> Record:
    """Return the estimates. Covariances are saved whole, or as loadings and unique variances."""
    within = mixture.within
    factors = None
    if isinstance(within, Factored):
        factors = {"loadings": pack(within.loadings), "uniqueness": within.uniqueness.tolist()}
    style = {name: getattr(mixture.style, name).tolist() for name in ("sigma", "straight", "lines")}
    return {
        "shares": mixture.shares.tolist(),
        "means": mixture.means.tolist(),
        "covariances": None if factors else mixture.covariances.tolist(),
        "factors": factors,
        "thresholds": [item.tolist() for item in mixture.finite_thresholds()],
        "habits": style | {"n_nodes": shape.n_nodes},  # the response style
        "nominal": mixture.nominal.probabilities.tolist() if len(shape.nominal_sizes) else None,
    }


def _mixture(saved: Record, shape: Shape) -> Mixture:
    """Return the estimates that `_mixture_record` wrote, with what the shape fixes."""
    mixture = Mixture.of(
        saved["shares"], saved["means"], saved["covariances"] or [], saved["thresholds"]
    )
    if factors := saved["factors"]:
        uniqueness = np.array(factors["uniqueness"], float)
        within = Factored(unpack(factors["loadings"]), uniqueness, shape.n_factors or 0)
        mixture = mixture._replace(within=within)
    if saved["nominal"]:
        nominal = Nominal(np.array(saved["nominal"], float), shape.nominal_sizes)
        mixture = mixture._replace(nominal=nominal)
    sigma = np.array(saved["habits"]["sigma"], float)
    straight = np.array(saved["habits"]["straight"], float)
    style = ResponseStyle(sigma, straight, shape.lines, shape.n_nodes or N_NODES)
    return shape.fixed_in(mixture._replace(style=style))


def _inference_record(fitted: Fitted) -> Record:
    """Return all that a summary takes from the rows. A covariance is saved as its lower half."""
    fit = fitted.fit
    inference = fit.inference
    uncertainty = inference.uncertainty
    optima = [
        [plain(x.objective), plain(x.hits), x.shares, plain(x.agreement)] for x in fitted.solutions
    ]
    has_continuous = fit.shape.n_continuous
    return {
        "anchors": fit.parameterisation.anchors.dims.tolist(),
        "factor_anchors": fit.parameterisation.anchors.factors.tolist(),
        "covariance": pack(uncertainty.covariance[np.tri(len(fit.params), dtype=bool)]),
        "scales": pack(uncertainty.rank.scales),
        "lost_directions": pack(uncertainty.rank.lost),
        "flat_directions": pack(inference.flat.lost),
        "information": uncertainty.information,
        "fallback": uncertainty.fallback,
        "trace": plain(inference.trace.value),
        "trace_by_outer_product": inference.trace.by_outer_product,
        "ep_error": plain(inference.llf_error),
        "optima": optima,
        "margins": list(map(plain, fitted.margins)),
        "error_check": list(map(plain, fitted.error_check)),
        "design_effects": inference.design_effects and list(map(pack, inference.design_effects)),
        "answer_covariances": pack(inference.answer_covariances) if has_continuous else None,
        "llf": plain(inference.llf),
        "entropy": plain(inference.entropy),
        "one_cluster_llf": plain(inference.one_cluster_llf),
        "penalty_shift": plain(fitted.penalty_shift),
        "penalty_effect": fitted.penalty_effect,
        "asked_pairs": None if inference.asked_pairs is None else pack(inference.asked_pairs),
        "table_fit": inference.table_fit and list(map(plain, inference.table_fit)),
        "assigned_totals": fitted.assigned_totals.tolist(),
    }


def _saved_inference(saved: Record) -> SavedInference:
    """Return the covariance, the criteria and the tests of fit that `_inference_record` wrote."""
    scales = unpack(saved["scales"])
    rank = Rank(scales, unpack(saved["lost_directions"]))
    n_params = len(scales)
    lower = np.tri(n_params, dtype=bool)
    covariance = np.empty((n_params, n_params))
    covariance[lower] = covariance.T[lower] = unpack(saved["covariance"])
    design_effects = saved["design_effects"]
    return SavedInference(
        rank=rank,
        flat=Rank(scales, unpack(saved["flat_directions"])),
        uncertainty=Uncertainty(covariance, rank, saved["information"], saved["fallback"]),
        trace=Trace(restored(saved["trace"]), saved["trace_by_outer_product"]),
        llf=restored(saved["llf"]),
        llf_error=restored(saved["ep_error"]),
        entropy=restored(saved["entropy"]),
        one_cluster_llf=restored(saved["one_cluster_llf"]),
        table_fit=saved["table_fit"] and TableFit(*map(restored, saved["table_fit"])),
        asked_pairs=saved["asked_pairs"] and unpack(saved["asked_pairs"]),
        design_effects=design_effects and DesignEffects(*map(unpack, design_effects)),
        answer_covariances=saved["answer_covariances"] and unpack(saved["answer_covariances"]),
    )


def _saved_findings(content: Record) -> SavedFindings:
    """Return the saved checks of the fit, and its regression of membership on covariates."""
    saved = content["inference"]
    # Older files lack the optima and margins, and work out what they can from the starts or rows.
    solutions = [
        Solution(restored(objective), hits, shares, restored(agreement))
        for objective, hits, shares, agreement in saved["optima"] or ()
    ]
    return SavedFindings(
        regression=content["membership"] and _regression(content["membership"]),
        solutions=solutions or None,
        margins=Margins(*map(restored, saved["margins"])) if saved["margins"] else None,
        error_check=ErrorCheck(*map(restored, saved["error_check"])),
        penalty_shift=restored(saved["penalty_shift"]),
        penalty_effect=PenaltyEffect(*(saved["penalty_effect"] or [[]])),
        assigned_totals=np.array(saved["assigned_totals"], float),
    )


def covariates_record(covariates: Covariates) -> Record:
    return covariates._asdict() | {
        part: [*getattr(covariates, part).items()] for part in _BY_COLUMN
    }


def covariates_from(saved: Record) -> Covariates:
    parts: list[Any] = [dict(saved[x]) if x in _BY_COLUMN else saved[x] for x in Covariates._fields]
    return Covariates(*parts)


def _membership_record(regression: MembershipLogit, include_data: bool) -> Record:
    """Return the logit of membership on covariates. Their rows go in only with the data."""
    (covariates, matrix), logit, direct, pooling = regression
    return {
        **covariates_record(covariates),
        **logit._asdict(),
        "llf": plain(logit.llf),
        "coefficients": logit.coefficients.tolist(),
        "covariance": pack(logit.covariance),
        "direct": direct and [*direct[:2], *map(pack, direct[2:])],
        "pooling": pooling and [pack(pooling.between), *map(plain, pooling[1:])],
        "matrix": pack(matrix) if include_data and matrix is not None else None,
    }


def _regression(saved: Record) -> MembershipLogit:
    """Return the logit that `_membership_record` wrote, with any direct effects on the items."""
    logit = Logit(
        np.array(saved["coefficients"], float),
        unpack(saved["covariance"]),
        *(restored(saved[part]) for part in Logit._fields[2:]),
    )
    direct = None
    if own := saved["direct"]:
        direct = DirectEffects(tuple(own[0]), tuple(own[1]), *map(unpack, own[2:]))
    predictors = Predictors(covariates_from(saved), saved["matrix"] and unpack(saved["matrix"]))
    pooling = None
    if own := saved.get("pooling"):
        pooling = Pooling(unpack(own[0]), *map(restored, own[1:]))
    return MembershipLogit(predictors, logit, direct, pooling)


def _stated_record(fitted: Fitted) -> Record | None:
    """Return the user's scales or growth curve, with its parameters and its test of fit."""
    fit = fitted.fit
    if not fit.shape.parameter_table:
        return None
    modifications = None
    if has_modifications(fitted):
        rows = fitted.largest_modifications.reset_index().to_numpy().tolist()
        modifications = [list(map(plain, row)) for row in rows]
    return {
        "terms": [_plain_fields(term, Term._fields) for term in fitted.spec.factors or ()],
        "growth": fitted.spec.growth,
        "dependent": [list(map(plain, pair)) for pair in fitted.spec.dependent],
        "mere_levels": fitted.mere_levels,
        "last_waves": fitted.last_waves,
        "params": pack(fit.parameterisation.latent.params(fit.mixture)),
        "indices": None if obstacle(fit) else list(map(plain, fitted.indices)),
        "modifications": modifications,
    }


def _with_stated(findings: SavedFindings, saved: Record, shape: Shape) -> SavedFindings:
    """Return the findings with those of stated scales or growth curves."""
    modifications = None
    if saved["modifications"] is not None:
        rows = [list(map(restored, row)) for row in saved["modifications"]]
        modifications = pd.DataFrame(rows, columns=COLUMNS).set_index(COLUMNS[:3])
    return replace(
        findings,
        mere_levels=[(low, high) for low, high in saved["mere_levels"]],
        # Before format 6, every class was described up to the last wave.
        last_waves=saved.get("last_waves", [len(shape.sizes) - 1] * shape.n_clusters),
        indices=Indices(*map(restored, saved["indices"])) if saved["indices"] else None,
        largest_modifications=modifications,
    )


def _rule_record(fit: Fit) -> Record | None:
    """Return the rule that assigns respondents to segments, and its tables' errors."""
    if not isinstance(fit, Segmentation):
        return None
    rule = fit.rule
    arrays = rule.scoring._asdict() | rule.cuts._asdict()
    arrays |= {"profiles": rule.profiles, "moments": rule.moments}
    arrays |= {f"{what}_errors": errors for what, errors in fit.counted_errors.items()}
    return {"by": rule.by} | {name: pack(values) for name, values in arrays.items()}


def _rule(saved: Record) -> Rule:
    def arrays(names: tuple[str, ...]) -> list[Any]:
        return [unpack(saved[name]) for name in names]

    scoring = Scoring(*arrays(Scoring._fields))
    cuts = Cuts(*arrays(Cuts._fields))
    return Rule(saved["by"], scoring, cuts, *arrays(("profiles", "moments")))


def _spec(content: Record) -> Spec:
    """Return what the user asked for: the size, any scales or growth curve, and constraints."""
    spec = Spec(**{part: content[part] for part in _SIZE})
    if stated := content["stated"]:
        terms = (_restored_fields(Term, term, Term._fields) for term in stated["terms"])
        spec = spec._replace(
            factors=tuple(terms) or None,
            growth=stated["growth"] and Growth(*stated["growth"]),
            dependent=tuple((restored(a), restored(b)) for a, b in stated.get("dependent", ())),
        )
    if own := content["constraints"]:
        rows = tuple(map(tuple, unpack(own["weights"]).tolist()))
        values, dims, factors = (tuple(own[part]) for part in Constraints._fields[1:])
        spec = spec._replace(constraints=Constraints(rows, values, dims, factors))
    return spec


def record_of(fitted: Fitted, include_data: bool) -> Record:
    """Return the content of a saved model. That of segments holds its continuum's as well."""
    fit = fitted.fit
    regression = fitted.regression
    constraints = None
    if own := fitted.spec.constraints:
        constraints = own._asdict() | {"weights": pack(np.array(own.weights))}
    return {
        **{part: getattr(fitted.spec, part) for part in _SIZE},
        "stated": _stated_record(fitted),
        "constraints": constraints,
        "settings": asdict(fit.settings),
        **_mixture_record(fit.mixture, fit.shape),
        "starts": [_plain_fields(start, Start._fields) for start in fit.optimum.starts],
        "kept_start": fit.optimum.kept,
        "enough_hits": fit.optimum.enough_hits,
        "data": _data_record(fit.survey),
        "inference": _inference_record(fitted),
        "membership": regression and _membership_record(regression, include_data),
        "names": list(fit.labels.clusters),
        "dimension_names": list(fit.labels.dimensions),
        "rule": _rule_record(fit),
        "noun": fit.labels.noun,
        "call": fitted.call,
        "together_with": fit.labels.together_with,
        "continuum": fitted.continuum and record_of(fitted.continuum, include_data),
        "rows": _rows_record(fit.survey.rows("include_data=True")) if include_data else None,
    }


def _optimum(content: Record, shape: Shape) -> Optimum:
    mixture = _mixture(content, shape)
    if content["stated"]:
        params = unpack(content["stated"]["params"])
        scales = StatedParameterisation(shape).structure(params).mixture.scales
        mixture = mixture._replace(scales=scales)
    starts = tuple(_restored_fields(Start, start, Start._fields) for start in content["starts"])
    return Optimum(mixture, starts, content["kept_start"], enough_hits=content["enough_hits"])


def _fit(content: Record, spec: Spec) -> Fit:
    """Return the saved fit: a `Segmentation` if the file has a rule."""
    survey = _survey(content["data"], content["rows"])
    lines = np.array(content["habits"]["lines"], np.int64)
    kind: Callable[..., Fit] = Fit
    if saved_rule := content["rule"]:
        # Known members identify segments where the answers alone would not.
        shape = spec.unchecked(survey, lines)._replace(rule=_rule(saved_rule))
        errors = {what: unpack(saved_rule[f"{what}_errors"]) for what in AS_ASSIGNED}
        kind = partial(Segmentation, saved_errors=errors)
    else:
        shape = spec.shape(survey, lines)
    shape = shape._replace(n_nodes=content["habits"]["n_nodes"])
    inference = content["inference"]
    return kind(
        survey,
        shape,
        Settings(**content["settings"]),
        _optimum(content, shape),
        n_jobs=None,
        anchors=Anchors(
            np.array(inference["anchors"], int), np.array(inference["factor_anchors"], int)
        ),
        labels=Labels(
            clusters=tuple(content["names"]),
            dimensions=tuple(content["dimension_names"]),
            noun=content["noun"],
            together_with=content["together_with"],
        ),
        saved=_saved_inference(inference),
    )


def fitted_from(content: Record) -> Fitted:
    """Return what `record_of` wrote."""
    spec = _spec(content)
    fit = _fit(content, spec)
    findings = _saved_findings(content)
    if content["stated"]:
        findings = _with_stated(findings, content["stated"], fit.shape)
    kind = FittedSegments if isinstance(fit, Segmentation) else Fitted
    continuum = content["continuum"] and fitted_from(content["continuum"])
    return kind(spec, fit, continuum=continuum, call=content["call"], saved=findings)
