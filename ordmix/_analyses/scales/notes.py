"""The notes that only a fit of stated scales can have."""

from collections.abc import Iterator

import numpy as np

from ordmix._data.intake.notation import Statement
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message
from ordmix._model.conventions import unrelated_by_default
from ordmix._model.parameters.stated import standardised
from ordmix._options import listing

_LEAST_RESIDUAL = 0.005  # of an item's variance


def heywood_notes(fit: Fit) -> Iterator[Message]:
    """Name the items whose residual variance was estimated at next to 0."""
    if not (pattern := fit.shape.pattern) or fit.shape.growth:
        return
    items, mixture = fit.survey.codebook.latent, fit.structure.mixture
    assert mixture.scales
    shares = mixture.scales.residuals.max(axis=0) / mixture.total_variances()
    # An ordinal item's residual is fixed only to set its unit.
    estimated = [
        entry.place[0]
        for entry in pattern.of("residuals")
        if entry.value is None or items[entry.place[0]].kind == "ordinal"
    ]
    if names := [items[i].name for i in estimated if shares[i] < _LEAST_RESIDUAL]:
        yield Message(
            "heywood",
            "Next to no residual variance is left in {columns} (a Heywood case). The fit is at a "
            "boundary, where errors and tests are not reliable. Check the scales of such items.",
            columns=listing(names),
        )


def key_notes(fit: Fit, statement: Statement) -> Iterator[Message]:
    """Name the items whose loadings clearly have the other sign than the user's key."""
    keyed = {term.left for term in statement if term.keyed}
    if not (keyed and (pattern := fit.shape.pattern)):
        return
    names = [item.name for item in fit.survey.codebook.latent]
    keys = pattern.keys(len(names))
    errors = fit.errors("factor_loadings").reshape(keys.shape)
    is_against = standardised.loadings(fit.structure) * keys < -2 * errors
    for k, scale in enumerate(pattern.names):
        if scale in keyed and is_against[:, k].any():
            yield Message(
                "against_key",
                "In {scale}, the answers to {columns} run against your key. Check which items "
                "are reversed, and whether they were recoded already.",
                scale=scale,
                columns=listing(names[i] for i in np.flatnonzero(is_against[:, k])),
            )


def bifactor_notes(statement: Statement) -> Iterator[Message]:
    """Say which scales are uncorrelated by default, since in lavaan they would covary."""
    if pairs := unrelated_by_default(statement):
        yield Message(
            "bifactor",
            "This is a bifactor model, so {scales} are uncorrelated, except where ~~ says "
            "otherwise.",
            scales=listing(dict.fromkeys(scale for pair in pairs for scale in pair)),
        )
