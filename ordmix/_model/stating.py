"""From the user's statement and their coded items to a table of parameters."""

from collections.abc import Hashable, Sequence

import numpy as np

from ordmix._arrays import pivot_rows
from ordmix._data.intake.notation import Statement, Term, scale_names
from ordmix._data.survey.codebook import Item
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.named import rough_information
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated.pattern import (
    Entry,
    Pattern,
    covariance_entries,
    nested_scales,
)
from ordmix._model.parameters.whole import Parameterisation
from ordmix._model.parameters.within import Factored
from ordmix._options import listing
from ordmix.exceptions import DataError, IdentificationError

_FLAT, _INVOLVED = 1e-10, 1e-4


def _with_labels_fixed(entries: list[Entry]) -> tuple[Entry, ...]:
    """A label of a fixed entry fixes all that share it."""
    values: dict[str, float] = {}
    for entry in entries:
        value = entry.value
        if entry.label and value is not None and values.setdefault(entry.label, value) != value:
            raise DataError(f"The label {entry.label!r} stands for two different values.")
    return tuple(entry._replace(value=values.get(entry.label, entry.value)) for entry in entries)


def pattern_of(statement: Statement, survey: Survey, varying: bool, free_means: bool) -> Pattern:
    """Terms of items that were set aside are left out, and so is a scale that has no others."""
    items = survey.codebook.latent
    places = {item.name: i for i, item in enumerate(items)}
    loaded = tuple(x for x in statement if x.kind == "loading" and x.right in places)
    scales = {name: k for k, name in enumerate(scale_names(loaded))}
    stated: dict[str, dict[tuple[int, int], tuple[float | None, str]]] = {
        "covariance": {},
        "residual": {},
    }
    for term in statement:
        known = scales if term.kind == "covariance" else places
        if term.kind != "loading" and term.left in known and term.right in known:
            first, second = sorted([known[term.left], known[term.right]])
            stated[term.kind][first, second] = term.value, term.label
    by_scale = [[term for term in loaded if term.left == name] for name in scales]
    unrelated = nested_scales([{places[x.right] for x in own if x.value != 0} for own in by_scale])
    covariances = covariance_entries(len(scales), stated["covariance"], unrelated, varying)
    entries = []
    for k, own in enumerate(by_scale):
        values = [term.value for term in own]
        links = [x for x in covariances if k in x.place and x.value != 0]
        plain = not (
            varying or (k, k) in stated["covariance"] or any(x.label or x.value for x in own)
        )
        if not own[0].freed and values[0] is None:
            # A specific factor's first loading is often near 0, where it could not set the unit.
            if k in unrelated and plain and len(links) == 1:
                covariances[covariances.index(links[0])] = links[0]._replace(value=1.0)
            else:
                values[0] = 1.0 if own[0].label else float(own[0].sign)
        entries += [
            Entry("loadings", (places[term.right], k), value, term.label)
            for term, value in zip(own, values, strict=True)
        ]
    pairs = [(i, j) for (i, j), (value, _) in stated["residual"].items() if value != 0 and i != j]
    for i, item in enumerate(items):
        ordinal = item.kind == "ordinal"
        value, label = stated["residual"].get((i, i), (1.0 if ordinal else None, ""))
        if value == 0:
            raise DataError(
                f"The residual variance of {item.name!r} must be above 0, as it is ordinal."
            )
        entries.append(Entry("residuals", (i,), value, label))
        if free_means or not ordinal:
            origin = 0.0 if ordinal else None
            entries.append(Entry("intercepts", (i,), varies=free_means, reference=origin))
        if ordinal:
            entries += [Entry("thresholds", (i, c)) for c in range(1, len(item.labels))]
    entries += [Entry("pairs", (k,), *stated["residual"][pair]) for k, pair in enumerate(pairs)]
    if not free_means:
        entries += [Entry("means", (k,), varies=True, reference=0.0) for k in scales.values()]
    signs = tuple((places[x.right], scales[x.left], x.sign) for x in loaded if x.value != 0)
    return Pattern(
        tuple(map(str, scales)), _with_labels_fixed(entries + covariances), tuple(pairs), signs
    )


def echelon_statement(
    mixture: Mixture, names: Sequence[Hashable], ignored: Sequence[int]
) -> Statement:
    """Exploratory factors as scales: each has one item to itself, and all the others are free."""
    within = mixture.standardised().within
    assert isinstance(within, Factored)
    kept = np.setdiff1d(np.arange(len(mixture.sizes)), ignored)
    markers = kept[pivot_rows(within.shared[kept])]
    loadings = within.shared @ np.linalg.inv(within.shared[markers])
    return tuple(
        Term("loading", f"dim{k + 1}", names[i], sign=-1 if loadings[i, k] < 0 else 1)
        for k, marker in enumerate(markers)
        for i in [marker, *np.setdiff1d(kept, markers)]
    )


def _some_mixture(shape: Shape) -> Mixture:
    """With no coincidence in its correlations, which could hide or fake a lack of rank."""
    assert shape.pattern
    rng, n_items = np.random.default_rng(0), len(shape.sizes)
    keys = shape.pattern.keys(n_items)
    loadings = np.column_stack([keys, keys.sum(axis=1)]) * rng.uniform(
        0.5, 1, (n_items, keys.shape[1] + 1)
    )
    thresholds = [np.linspace(-1, 1, size + 1)[1:-1] for size in shape.sizes]
    covariance = loadings @ loadings.T + np.eye(n_items)
    return Mixture.of([1.0], np.zeros((1, n_items)), [covariance], thresholds)


def check_identified(shape: Shape, items: Sequence[Item]) -> None:
    """By the rank of one cluster's information, at a typical point."""
    shape = shape.with_one_cluster()._replace(
        n_nodes=0, lines=shape.lines[:0], nominal_sizes=shape.sizes[:0]
    )
    named = Parameterisation(shape)
    if not named.n_params:
        raise IdentificationError("The model has no free parameter.")
    params = named.params(_some_mixture(shape))
    information = rough_information(named, params, pairwise=True)
    units = 1 / np.sqrt(information.diagonal() + 1e-30)
    values, axes = np.linalg.eigh(information * units * units[:, None])
    if (values < _FLAT).any():
        involved = np.linalg.norm(axes[:, values < _FLAT], axis=1) > _INVOLVED
        names = [
            name for name, at_fault in zip(named.names(items), involved, strict=True) if at_fault
        ]
        names.sort(key=lambda name: name.startswith("threshold"))
        raise IdentificationError(
            f"The model is not identified: other values of {listing(names)} would fit equally "
            "well. A scale needs a fixed loading or a fixed variance, and three items, or two if "
            "it correlates with another scale. Fix or tie a parameter, or drop a covariance."
        )
