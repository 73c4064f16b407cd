"""Saved models. docs/files.md describes the format.

A file of any released format must go on loading: a change here needs a new version number, a
migration in `load`, and a fixture in the tests.
"""

import hashlib
import json
import zlib
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ordmix._data.codebook import Codebook, Item
from ordmix._data.design import Design
from ordmix._data.formula import Covariates
from ordmix._data.patterns import PairTables, collapse
from ordmix._data.survey import Facts, Rows, Survey
from ordmix._estimation.settings import Optimum, Settings, Start
from ordmix._files.writing import atomic_text, check_writable
from ordmix._inference.fit import Fit, Joint
from ordmix._inference.godambe import Rank, Uncertainty
from ordmix._inference.two_step import Logit
from ordmix._model.membership import Membership, Predictors
from ordmix._model.model import OrdinalMixtureModel
from ordmix._model.results import OrdinalMixtureResults
from ordmix._output.encoding import pack, pack_index, plain, restored, unpack, unpack_index
from ordmix._parameters.chart import Chart
from ordmix._parameters.mixture import Mixture
from ordmix._version import __version__
from ordmix.exceptions import SavedModelError

_FORMAT = "ordmix model"
_FORMAT_VERSION = 1

Record = dict[str, Any]


def _checksum(content: Record) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _data_record(survey: Survey) -> Record:
    items = [
        {
            "name": plain(item.name),
            **{part: [plain(label) for label in getattr(item, part)] for part in Item._fields[1:]},
        }
        for item in survey.codebook.items
    ]
    tables = {"nobs": survey.tables.nobs, "pair_tables": pack(survey.tables.counts)}
    return {"items": items, **survey.facts._asdict(), **tables}


def _rows_record(rows: Rows) -> Record:
    design = {
        part: None if values is None else pack(values)
        for part, values in rows.design._asdict().items()
    }
    return {
        "index": pack_index(rows.index),
        "codes": pack(rows.patterns.codes[rows.places]),
        **design,
    }


def _survey(data: Record, saved_rows: Record | None) -> Survey:
    codebook = Codebook(
        tuple(
            Item(
                restored(item["name"]),
                *(tuple(map(restored, item[part])) for part in Item._fields[1:]),
            )
            for item in data["items"]
        )
    )
    rows = None
    if saved := saved_rows:
        design = Design(
            unpack(saved["frequencies"]),
            *(saved[part] and unpack(saved[part]) for part in Design._fields[1:]),
        )
        patterns, places = collapse(unpack(saved["codes"]), design.row_weights(), codebook.sizes)
        rows = Rows(unpack_index(saved["index"]), patterns, places, design)
    tables = PairTables(unpack(data["pair_tables"]), codebook.sizes, data["nobs"])
    return Survey(
        codebook, tables, Facts(data["n_missing"], data["design"], tuple(data["notes"])), rows
    )


def _inference_record(results: OrdinalMixtureResults) -> Record:
    """All that a summary takes from the rows."""
    fit, uncertainty = results._fit, results._fit.uncertainty
    return {
        "anchors": fit.chart.anchors.tolist(),
        "covariance": pack(uncertainty.covariance[np.tri(len(fit.params), dtype=bool)]),
        "scales": pack(uncertainty.rank.scales),
        "lost_directions": pack(uncertainty.rank.lost),
        "trace": plain(uncertainty.trace),
        "trace_by_outer_product": uncertainty.trace_by_outer_product,
        "llf": plain(fit.joint.llf),
        "entropy": plain(fit.joint.entropy),
        "one_cluster_llf": plain(fit.one_cluster_llf),
        "assigned_totals": results._assigned_totals.tolist(),
    }


def _restore_inference(results: OrdinalMixtureResults, saved: Record) -> None:
    fit = results._fit
    fit.chart = Chart(fit.shape, np.array(saved["anchors"], int))
    fit.rank = Rank(unpack(saved["scales"]), unpack(saved["lost_directions"]))
    lower, covariance = np.tri(len(fit.params), dtype=bool), np.empty((len(fit.params),) * 2)
    covariance[lower] = covariance.T[lower] = unpack(saved["covariance"])
    fit.uncertainty = Uncertainty(
        covariance, fit.rank, restored(saved["trace"]), saved["trace_by_outer_product"]
    )
    fit.joint = Joint(restored(saved["llf"]), restored(saved["entropy"]))
    fit.one_cluster_llf = restored(saved["one_cluster_llf"])
    results._assigned_totals = np.array(saved["assigned_totals"], float)


def _membership_record(membership: Membership, include_data: bool) -> Record:
    (covariates, matrix), logit = membership._predictors, membership._logit
    return {
        **covariates._asdict(),
        "categories": list(covariates.categories.items()),
        **logit._asdict(),
        "coefficients": logit.coefficients.tolist(),
        "covariance": pack(logit.covariance),
        "matrix": pack(matrix) if include_data and matrix is not None else None,
    }


def _membership(fit: Fit, saved: Record) -> Membership:
    covariates = Covariates(*(saved[part] for part in Covariates._fields))
    logit = Logit(
        np.array(saved["coefficients"], float),
        unpack(saved["covariance"]),
        *(saved[part] for part in Logit._fields[2:]),
    )
    matrix = saved["matrix"] and unpack(saved["matrix"])
    return Membership(
        fit, Predictors(covariates._replace(categories=dict(saved["categories"])), matrix), logit
    )


def save(results: OrdinalMixtureResults, path: str | PathLike[str], include_data: bool) -> None:
    check_writable(path)
    fit, membership = results._fit, results._membership
    content = {
        "n_clusters": results.n_clusters,
        "n_dims": results.n_dims,
        "equal_covariances": fit.shape.equal,
        "settings": asdict(fit.settings),
        "shares": fit.mixture.shares.tolist(),
        "means": fit.mixture.means.tolist(),
        "covariances": fit.mixture.covariances.tolist(),
        "thresholds": [item.tolist() for item in fit.mixture.finite_thresholds()],
        "starts": [
            {part: plain(value) for part, value in start._asdict().items()}
            for start in fit.optimum.starts
        ],
        "kept_start": fit.optimum.kept,
        "data": _data_record(fit.survey),
        "inference": _inference_record(results),
        "membership": membership and _membership_record(membership, include_data),
        "rows": _rows_record(fit.survey.rows("include_data=True")) if include_data else None,
    }
    header = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "written_by": __version__}
    with atomic_text(path) as file:
        file.write(
            json.dumps(
                {**header, "sha256": _checksum(content), "content": content}, allow_nan=False
            )
            + "\n"
        )


def _results(content: Record) -> OrdinalMixtureResults:
    model = OrdinalMixtureModel.__new__(OrdinalMixtureModel)
    model._set(
        _survey(content["data"], content["rows"]),
        content["n_clusters"],
        content["n_dims"],
        content["equal_covariances"],
    )
    mixture = Mixture.of(*(content[part] for part in Mixture._fields[:4]))
    starts = tuple(
        Start(*(restored(start[part]) for part in Start._fields)) for start in content["starts"]
    )
    results = model._results(
        Settings(**content["settings"]), Optimum(mixture, starts, content["kept_start"]), None
    )
    _restore_inference(results, content["inference"])
    results._membership = content["membership"] and _membership(results._fit, content["membership"])
    model._predictors = results._membership._predictors if results._membership else None
    return results


def load(path: str | PathLike[str]) -> OrdinalMixtureResults:
    """The results that ``res.save(path)`` wrote."""
    with Path(path).expanduser().open("rb") as file:
        opening = file.read(1024)
        text = opening + file.read() if b"{" in opening[:64] else b"null"
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise SavedModelError(
            f"{path} is damaged or cut short: it is not valid JSON ({error})."
        ) from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise SavedModelError(
            f"{path} is not a saved ordmix model, or is damaged. Write one with res.save(path) or "
            "--save."
        )
    version = document.get("format_version")
    if isinstance(version, int) and version > _FORMAT_VERSION:
        raise SavedModelError(
            f"{path} has format version {version}, from a newer ordmix; ordmix {__version__} "
            f"reads up to version {_FORMAT_VERSION}. Upgrade ordmix."
        )
    if version != _FORMAT_VERSION or document.get("sha256") != _checksum(
        document.get("content", {})
    ):
        raise SavedModelError(
            f"{path} is damaged or was edited: it does not match its checksum. Save it again."
        )
    try:
        return _results(document["content"])
    except (KeyError, IndexError, TypeError, ValueError, zlib.error) as error:
        raise SavedModelError(f"{path} is damaged: {error!r}.") from None
