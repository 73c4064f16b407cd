"""The notes that only a confirmatory factor model can have.

Its factors are called *scales*. The *statement* is what the user wrote, and the *pattern* is the
table of parameters made from it. A *key* says which of a scale's items the user marked as reversed.
"""

from collections.abc import Iterator

import numpy as np

from ordmix._analyses.scales.policies import FIT_TEST
from ordmix._data.intake.statement import Roles, Statement
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message
from ordmix._model.conventions import unrelated_by_default, unrelated_to_predictors
from ordmix._options import listing


def heywood_notes(fit: Fit) -> Iterator[Message]:
    """Name the items whose residual variance was estimated at next to 0 in every cluster."""
    pattern = fit.shape.parameter_table
    if not pattern or fit.shape.growth:
        return
    items = fit.survey.codebook.latent
    mixture = fit.structure.mixture
    assert mixture.scales
    residual_shares = mixture.scales.residuals.max(axis=0) / mixture.total_variances()
    names = []
    for entry in pattern.of("residuals"):
        i = entry.place[0]
        # An ordinal item's residual is fixed only to set its unit, so its share is still estimated.
        is_estimated = entry.value is None or items[i].kind == "ordinal"
        if (
            is_estimated
            and i not in pattern.stand_ins
            and residual_shares[i] < FIT_TEST.heywood_share
        ):
            names.append(items[i].name)
    if names:
        yield Message(
            "heywood",
            "Next to no residual variance is left in {columns} (a Heywood case). The fit is at a "
            "boundary, where errors and tests are not reliable. Check the scales of such items.",
            columns=listing(names),
        )


def key_notes(fit: Fit, statement: Statement) -> Iterator[Message]:
    """Name the items whose loadings are over two standard errors against the user's key."""
    keyed = {term.left for term in statement if term.keyed}
    pattern = fit.shape.parameter_table
    if not (keyed and pattern):
        return
    names = [item.name for item in fit.survey.codebook.latent]
    keys = pattern.keys(len(names))  # (items, scales): 1, -1 if reversed, or 0
    errors = fit.errors("factor_loadings").reshape(keys.shape)
    is_against = fit.values("factor_loadings").reshape(keys.shape) * keys < -2 * errors
    for k, scale in enumerate(pattern.names[: pattern.n_measured]):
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


def predictor_notes(statement: Statement) -> Iterator[Message]:
    """Say which sources are taken as unrelated to the predictors, which is seldom meant."""
    if names := unrelated_to_predictors(statement):
        yield Message(
            "unrelated_to_predictors",
            "As in lavaan, {factors} is taken as unrelated to {predictors}. If it is not, their "
            "coefficients are biased. To allow for that, regress it on them too.",
            factors=listing(names),
            predictors=listing(Roles.of(statement).predictors),
        )
