"""Names follow what they were given to. After another analysis, "the second" may be another."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordmix._cli.choices import Choices, Naming

Profiles = tuple[Mapping[str, float], ...]
_MOST_KEPT, _NEARER = 12, 0.3


def profiles_of(outcome: Any, of: str) -> Profiles:
    """Each cluster's mean place on every item's scale, or each dimension's loadings."""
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
    """For each profile, the named one that is plainly the nearest. Empty unless all have one."""
    old, new = (pd.DataFrame(list(x)) for x in (naming.profiles, profiles))
    items = old.columns.intersection(new.columns)
    if len(old) != len(new) or 2 * len(items) <= max(old.shape[1], new.shape[1]):
        return []
    before, after = old[items].to_numpy(), new[items].to_numpy()
    distances = np.linalg.norm(after[:, None] - before, axis=2)
    # The only rival of a single one is a profile of zeros.
    rivals = np.sort(distances, axis=1)[:, 1] if len(old) > 1 else np.linalg.norm(after)
    order = distances.argmin(axis=1).tolist()
    plain = (distances.min(axis=1) < _NEARER * rivals).all() and len(set(order)) == len(order)
    return order if plain else []


def names_for(choices: Choices, of: str, profiles: Profiles) -> list[str]:
    """Blank where there is none."""
    for naming in choices.names:
        if naming.of == of and (order := _order(naming, profiles)):
            return [naming.names[k] for k in order]
    return [""] * len(profiles)


def with_names(choices: Choices, naming: Naming) -> Choices:
    """It replaces the names that the same clusters had."""
    others = [x for x in choices.names if x.of != naming.of or not _order(x, naming.profiles)]
    given = [naming] if any(naming.names) else []
    return choices._replace(names=tuple([*given, *others][:_MOST_KEPT]))
