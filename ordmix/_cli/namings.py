"""Passing the user's names of clusters and dimensions on from one analysis to the next.

After another analysis, the second cluster may be a different one. So a name is stored with a
profile, which is a number for each item, and passes only to a cluster with nearly that profile.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordmix._cli.choices import Choices, Naming

Profiles = tuple[Mapping[str, float], ...]
_MOST_KEPT = 12  # earlier namings
_NEARER = 0.3  # a match is within this share of the distance to its rival; a judgement


def profiles_of(outcome: Any, of: str) -> Profiles:
    """Return each cluster's mean place on every item's scale, or each dimension's loadings.

    ``of`` is "clusters" or "dimensions". Dimensions that have names of their own have none.
    """
    fit = outcome.best._fit
    if of == "clusters":
        probabilities = fit.mixture.profiles()
        places = probabilities @ np.linspace(0, 1, probabilities.shape[2])
        table = pd.DataFrame(places.T, fit.survey.codebook.names)
    elif fit.shape.growth or outcome._stated or len(fit.survey.codebook.latent) < 2:
        return ()
    else:
        table = outcome.dimensions.loadings
    return tuple(table.fillna(0).rename(index=str).round(3).to_dict().values())


def _order(naming: Naming, profiles: Profiles) -> list[int]:
    """Return for each profile the named one that is plainly the nearest; empty unless all have one.

    The distance is Euclidean, over the items that both share, which must be most of them.
    """
    named = pd.DataFrame(list(naming.profiles))
    present = pd.DataFrame(list(profiles))
    items = named.columns.intersection(present.columns)
    if len(named) != len(present) or 2 * len(items) <= max(named.shape[1], present.shape[1]):
        return []
    points = present[items].to_numpy()
    distances = np.linalg.norm(points[:, None] - named[items].to_numpy(), axis=2)
    # The only rival of a single one is a profile of zeros.
    to_rival = np.sort(distances, axis=1)[:, 1] if len(named) > 1 else np.linalg.norm(points)
    nearest = distances.argmin(axis=1).tolist()
    are_close = (distances.min(axis=1) < _NEARER * to_rival).all()
    are_distinct = len(set(nearest)) == len(nearest)
    return nearest if are_close and are_distinct else []


def names_for(choices: Choices, of: str, profiles: Profiles) -> list[str]:
    """Return the latest names that were given to these profiles, or blanks."""
    for naming in choices.names:
        if naming.of == of and (order := _order(naming, profiles)):
            return [naming.names[k] for k in order]
    return [""] * len(profiles)


def with_names(choices: Choices, naming: Naming) -> Choices:
    """Return the choices with this naming, in place of any that the same clusters had."""
    others = [x for x in choices.names if x.of != naming.of or not _order(x, naming.profiles)]
    given = [naming] if any(naming.names) else []
    return choices._replace(names=tuple([*given, *others][:_MOST_KEPT]))
