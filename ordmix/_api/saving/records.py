"""A fit as plain JSON values, and back."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.evidence import Margins
from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.membership.direct import Direct
from ordmix._analyses.membership.regression import Logit, Predictors, Regression
from ordmix._analyses.scales.indices import Indices, obstacle
from ordmix._analyses.scales.modification import COLUMNS
from ordmix._analyses.scales.wording import has_modifications
from ordmix._api.saving.encoding import pack, pack_index, plain, restored, unpack, unpack_index
from ordmix._api.saving.migrations import Record
from ordmix._data.intake.notation import Term
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.covariates import Covariates
from ordmix._data.survey.design import Design
from ordmix._data.survey.panel import Panel
from ordmix._data.survey.patterns import Answers, PairTables
from ordmix._data.survey.survey import Facts, Rows, Survey
from ordmix._fitting.estimation.settings import Optimum, Settings, Start
from ordmix._fitting.inference.assigned import AS_ASSIGNED
from ordmix._fitting.inference.bias import PenaltyEffect
from ordmix._fitting.inference.design_effects import DesignEffects
from ordmix._fitting.inference.fit import Fit, Joint
from ordmix._fitting.inference.godambe import Rank, Trace, Uncertainty
from ordmix._fitting.inference.linearity import ErrorCheck
from ordmix._fitting.inference.residuals import TableFit
from ordmix._fitting.inference.solutions import Solution
from ordmix._messages import Message, code_of
from ordmix._model.growth import Growth
from ordmix._model.parameters.interface import Anchors
from ordmix._model.parameters.mixture import Mixture, Nominal
from ordmix._model.parameters.response_style import N_NODES, ResponseStyle
from ordmix._model.parameters.rule import Cuts, Rule, Scoring
from ordmix._model.parameters.shape import Constraints, Shape
from ordmix._model.parameters.stated.parameterisation import StatedParameterisation
from ordmix._model.parameters.whole import Parameterisation
from ordmix._model.parameters.within import Factored
from ordmix._model.spec import Spec

_SINGLE = ("name", "kind", "question")  # an item's other fields are sequences
_SIZE = ("n_clusters", "n_dims", "covariance", "n_factors", "response_style", "n_waves")
_BY_COLUMN = ("categories", "missing", "typical")  # dicts whose keys need not be text


def _plain_fields(values: Any, single: tuple[str, ...]) -> Record:
    fields = values._asdict().items()
    return {name: plain(x) if name in single else list(map(plain, x)) for name, x in fields}


def _restored_fields(kind: Any, saved: Record, single: tuple[str, ...]) -> Any:
    values = ((name in single, saved[name]) for name in kind._fields)
    return kind(*(restored(x) if alone else tuple(map(restored, x)) for alone, x in values))


def _data_record(survey: Survey) -> Record:
    return {
        "items": [_plain_fields(item, _SINGLE) for item in survey.codebook.items],
        "given_order": list(survey.codebook.given_order),
        "panel": survey.codebook.panel and _plain_fields(survey.codebook.panel, Panel._fields[:3]),
        **_plain_fields(survey.facts, ("n_missing", "design", "df")),
        "note_codes": list(map(code_of, survey.facts.notes)),
        "nobs": survey.tables.nobs,
        "pair_tables": pack(survey.tables.counts),
    }


def _rows_record(rows: Rows) -> Record:
    answers = rows.patterns.answers.take(rows.places)
    arrays = {"codes": answers.codes, "values": answers.values, **rows.design._asdict()}
    packed = {name: None if x is None or not x.size else pack(x) for name, x in arrays.items()}
    return {"index": pack_index(rows.index), **packed}


def _survey(data: Record, saved: Record | None) -> Survey:
    items = tuple(_restored_fields(Item, item, _SINGLE) for item in data["items"])
    panel = data["panel"] and _restored_fields(Panel, data["panel"], Panel._fields[:3])
    codebook, rows = Codebook(items, tuple(data["given_order"]), panel), None
    if saved:
        design = Design(*(saved[part] and unpack(saved[part]) for part in Design._fields))
        answers = Answers.of(unpack(saved["codes"]))
        if saved["values"]:
            answers = answers._replace(values=unpack(saved["values"]))
        rows = Rows(
            unpack_index(saved["index"]), *codebook.collapse(answers, design.row_weights()), design
        )
    tables = PairTables(unpack(data["pair_tables"]), codebook.sizes, data["nobs"])
    facts = _restored_fields(Facts, data, ("n_missing", "design", "df"))
    notes = zip(data["note_codes"], facts.notes, strict=True)
    facts = facts._replace(notes=tuple(Message(code, "{text}", text=text) for code, text in notes))
    return Survey(codebook, tables, facts, rows)


def _mixture_record(mixture: Mixture, shape: Shape) -> Record:
    within, style = mixture.within, mixture.style
    factored = isinstance(within, Factored)
    return {
        "shares": mixture.shares.tolist(),
        "means": mixture.means.tolist(),
        "covariances": None if factored else mixture.covariances.tolist(),
        "factors": {"loadings": pack(within[0]), "uniqueness": within.uniqueness.tolist()}
        if isinstance(within, Factored)
        else None,
        "thresholds": [item.tolist() for item in mixture.finite_thresholds()],
        "habits": {name: getattr(style, name).tolist() for name in ResponseStyle._fields[:3]}
        | {"n_nodes": shape.n_nodes},
        "nominal": mixture.nominal.probabilities.tolist() if len(shape.nominal_sizes) else None,
    }


def _mixture(saved: Record, shape: Shape) -> Mixture:
    mixture = Mixture.of(
        saved["shares"], saved["means"], saved["covariances"] or [], saved["thresholds"]
    )
    if factors := saved["factors"]:
        within = Factored(
            unpack(factors["loadings"]),
            np.array(factors["uniqueness"], float),
            shape.n_factors or 0,
        )
        mixture = mixture._replace(within=within)
    if saved["nominal"]:
        mixture = mixture._replace(
            nominal=Nominal(np.array(saved["nominal"], float), shape.nominal_sizes)
        )
    sigma, straight = (np.array(saved["habits"][part], float) for part in ("sigma", "straight"))
    return mixture._replace(
        style=ResponseStyle(sigma, straight, shape.lines, shape.n_nodes or N_NODES),
        marks=shape.marks,
        rule=shape.rule,
    )


def _inference_record(fitted: Fitted) -> Record:
    """All that a summary takes from the rows."""
    fit, uncertainty = fitted.fit, fitted.fit.uncertainty
    return {
        "anchors": fit.parameterisation.anchors.dims.tolist(),
        "factor_anchors": fit.parameterisation.anchors.factors.tolist(),
        "covariance": pack(uncertainty.covariance[np.tri(len(fit.params), dtype=bool)]),
        "scales": pack(uncertainty.rank.scales),
        "lost_directions": pack(uncertainty.rank.lost),
        "flat_directions": pack(fit.flat.lost),
        "information": uncertainty.information,
        "fallback": uncertainty.fallback,
        "trace": plain(fit.trace.value),
        "trace_by_outer_product": fit.trace.by_outer_product,
        "ep_error": plain(fit.llf_error),
        "optima": [[*map(plain, x[:2]), x.shares, plain(x.agreement)] for x in fitted.solutions],
        "margins": list(map(plain, fitted.margins)),
        "error_check": list(map(plain, fitted.error_check)),
        "design_effects": fit.design_effects and list(map(pack, fit.design_effects)),
        "answer_covariances": pack(fit.answer_covariances) if len(fit.shape.marks) else None,
        "llf": plain(fit.joint.llf),
        "entropy": plain(fit.joint.entropy),
        "one_cluster_llf": plain(fit.one_cluster_llf),
        "penalty_shift": plain(fitted.penalty_shift),
        "penalty_effect": fitted.penalty_effect,
        "asked_pairs": None if fit.asked_pairs is None else pack(fit.asked_pairs),
        "table_fit": fit.table_fit and list(map(plain, fit.table_fit)),
        "assigned_totals": fitted.assigned_totals.tolist(),
    }


def _restore_inference(fitted: Fitted, saved: Record) -> None:
    fit = fitted.fit
    fit.parameterisation = Parameterisation(
        fit.shape, Anchors(*(np.array(saved[part], int) for part in ("anchors", "factor_anchors")))
    )
    fit.rank = Rank(unpack(saved["scales"]), unpack(saved["lost_directions"]))
    lower, covariance = np.tri(len(fit.params), dtype=bool), np.empty((len(fit.params),) * 2)
    covariance[lower] = covariance.T[lower] = unpack(saved["covariance"])
    fit.flat = Rank(fit.rank.scales, unpack(saved["flat_directions"]))
    fit.uncertainty = Uncertainty(covariance, fit.rank, saved["information"], saved["fallback"])
    fit.trace = Trace(restored(saved["trace"]), saved["trace_by_outer_product"])
    fit.llf_error = restored(saved["ep_error"])
    fitted.error_check = ErrorCheck(*map(restored, saved["error_check"]))
    # Older files lack these, and work out what they can from the starts or the rows.
    if saved["optima"]:
        fitted.solutions = [
            Solution(restored(objective), hits, shares, restored(agreement))
            for objective, hits, shares, agreement in saved["optima"]
        ]
    if saved["margins"]:
        fitted.margins = Margins(*map(restored, saved["margins"]))
    if saved["design_effects"]:
        fit.design_effects = DesignEffects(*map(unpack, saved["design_effects"]))
    if saved["answer_covariances"]:
        fit.answer_covariances = unpack(saved["answer_covariances"])
    fit.joint = Joint(restored(saved["llf"]), restored(saved["entropy"]))
    fit.one_cluster_llf = restored(saved["one_cluster_llf"])
    fitted.penalty_shift = restored(saved["penalty_shift"])
    fitted.penalty_effect = PenaltyEffect(*(saved["penalty_effect"] or [[]]))
    fit.asked_pairs = saved["asked_pairs"] and unpack(saved["asked_pairs"])
    if saved["table_fit"] or not fit.survey.kept_rows:  # older files have it for classes alone
        fit.table_fit = saved["table_fit"] and TableFit(*map(restored, saved["table_fit"]))
    fitted.assigned_totals = np.array(saved["assigned_totals"], float)


def covariates_record(covariates: Covariates) -> Record:
    return covariates._asdict() | {
        part: [*getattr(covariates, part).items()] for part in _BY_COLUMN
    }


def covariates_from(saved: Record) -> Covariates:
    parts: list[Any] = [dict(saved[x]) if x in _BY_COLUMN else saved[x] for x in Covariates._fields]
    return Covariates(*parts)


def _membership_record(regression: Regression, include_data: bool) -> Record:
    (covariates, matrix), logit, direct = regression
    return {
        **covariates_record(covariates),
        **logit._asdict(),
        "llf": plain(logit.llf),
        "coefficients": logit.coefficients.tolist(),
        "covariance": pack(logit.covariance),
        "direct": direct and [*direct[:2], *map(pack, direct[2:])],
        "matrix": pack(matrix) if include_data and matrix is not None else None,
    }


def _regression(saved: Record) -> Regression:
    logit = Logit(
        np.array(saved["coefficients"], float),
        unpack(saved["covariance"]),
        *(restored(saved[part]) for part in Logit._fields[2:]),
    )
    direct = None
    if own := saved["direct"]:
        direct = Direct(tuple(own[0]), tuple(own[1]), *map(unpack, own[2:]))
    predictors = Predictors(covariates_from(saved), saved["matrix"] and unpack(saved["matrix"]))
    return Regression(predictors, logit, direct)


def _stated_record(fitted: Fitted) -> Record | None:
    """The statement, its parameters, and what its summary takes from the rows."""
    if not fitted.fit.shape.pattern:
        return None
    modifications = fitted.largest_modifications if has_modifications(fitted) else None
    return {
        "terms": [_plain_fields(term, Term._fields) for term in fitted.spec.factors or ()],
        "growth": fitted.spec.growth,
        "mere_levels": fitted.mere_levels,
        "last_waves": fitted.last_waves,
        "params": pack(fitted.fit.parameterisation.latent.params(fitted.fit.mixture)),
        "indices": None if obstacle(fitted.fit) else [*map(plain, fitted.indices)],
        "modifications": None
        if modifications is None
        else [[*map(plain, row)] for row in modifications.reset_index().to_numpy().tolist()],
    }


def _restore_stated(fitted: Fitted, saved: Record) -> None:
    fitted.mere_levels = [(low, high) for low, high in saved["mere_levels"]]
    # Before format 6, every class was described up to the last wave.
    shape = fitted.fit.shape
    fitted.last_waves = saved.get("last_waves", [len(shape.sizes) - 1] * shape.n_clusters)
    if saved["indices"]:
        fitted.indices = Indices(*map(restored, saved["indices"]))
    if (rows := saved["modifications"]) is not None:
        table = pd.DataFrame([[*map(restored, row)] for row in rows], columns=COLUMNS)
        fitted.largest_modifications = table.set_index(COLUMNS[:3])


def _rule_record(fit: Fit) -> Record | None:
    if not (rule := fit.shape.rule):
        return None
    arrays = rule.scoring._asdict() | rule.cuts._asdict()
    arrays |= {"profiles": rule.profiles, "moments": rule.moments}
    arrays |= {f"{what}_errors": errors for what, errors in fit.assigned_errors.items()}
    return {"by": rule.by} | {name: pack(values) for name, values in arrays.items()}


def _rule(saved: Record) -> Rule:
    def arrays(names: tuple[str, ...]) -> list[Any]:
        return [unpack(saved[name]) for name in names]

    parts = Scoring(*arrays(Scoring._fields)), Cuts(*arrays(Cuts._fields))
    return Rule(saved["by"], *parts, *arrays(Rule._fields[3:]))


def _spec(content: Record) -> Spec:
    spec = Spec(**{part: content[part] for part in _SIZE})
    if stated := content["stated"]:
        terms = (_restored_fields(Term, term, Term._fields) for term in stated["terms"])
        spec = spec._replace(
            factors=tuple(terms) or None, growth=stated["growth"] and Growth(*stated["growth"])
        )
    if own := content["constraints"]:
        rows = tuple(map(tuple, unpack(own["weights"]).tolist()))
        values, dims, factors = (tuple(own[part]) for part in Constraints._fields[1:])
        spec = spec._replace(constraints=Constraints(rows, values, dims, factors))
    return spec


def record_of(fitted: Fitted, include_data: bool) -> Record:
    fit, regression, own = fitted.fit, fitted.regression, fitted.spec.constraints
    return {
        **{part: getattr(fitted.spec, part) for part in _SIZE},
        "stated": _stated_record(fitted),
        "constraints": own._asdict() | {"weights": pack(np.array(own.weights))} if own else None,
        "settings": asdict(fit.settings),
        **_mixture_record(fit.mixture, fit.shape),
        "starts": [_plain_fields(start, Start._fields) for start in fit.optimum.starts],
        "kept_start": fit.optimum.kept,
        "enough_hits": fit.optimum.enough_hits,
        "data": _data_record(fit.survey),
        "inference": _inference_record(fitted),
        "membership": regression and _membership_record(regression, include_data),
        "names": list(fit.names),
        "dimension_names": list(fit.dimension_names),
        "rule": _rule_record(fit),
        "noun": fit.noun,
        "call": fitted.call,
        "together_with": fit.together_with,
        "continuum": fitted.continuum and record_of(fitted.continuum, include_data),
        "rows": _rows_record(fit.survey.rows("include_data=True")) if include_data else None,
    }


def fitted_from(content: Record) -> Fitted:
    survey, style = _survey(content["data"], content["rows"]), content["habits"]
    spec, rule = _spec(content), content["rule"] and _rule(content["rule"])
    # Known members identify segments where the answers alone would not.
    shape = (spec.unchecked if rule else spec.shape)(survey, np.array(style["lines"], np.int64))
    shape = shape._replace(n_nodes=style["n_nodes"], rule=rule)
    starts = tuple(_restored_fields(Start, start, Start._fields) for start in content["starts"])
    mixture = _mixture(content, shape)
    if stated := content["stated"]:
        scales = StatedParameterisation(shape).structure(unpack(stated["params"])).mixture.scales
        mixture = mixture._replace(scales=scales)
    optimum = Optimum(mixture, starts, content["kept_start"], enough_hits=content["enough_hits"])
    fitted = Fitted(spec, Fit(survey, shape, Settings(**content["settings"]), optimum, None))
    _restore_inference(fitted, content["inference"])
    if stated:
        _restore_stated(fitted, stated)
    fitted.regression = content["membership"] and _regression(content["membership"])
    fitted.fit.names, fitted.fit.noun = tuple(content["names"]), content["noun"]
    fitted.fit.together_with, fitted.call = content["together_with"], content["call"]
    fitted.fit.dimension_names = tuple(content["dimension_names"])
    fitted.continuum = content["continuum"] and fitted_from(content["continuum"])
    if rule:
        fitted.fit.assigned_errors = {
            x: unpack(content["rule"][f"{x}_errors"]) for x in AS_ASSIGNED
        }
    return fitted
