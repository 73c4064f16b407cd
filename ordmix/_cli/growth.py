"""The growth command: each number of classes is fitted, and the best one is described."""

from argparse import Namespace
from itertools import chain

import pandas as pd

import ordmix
from ordmix._cli.advice import SHELL
from ordmix._cli.columns import data_options, search_options

RANDOM = {"all": True, "none": False}  # the shell's words for the library's ``random``


def select_growth(flags: Namespace, frame: pd.DataFrame) -> "ordmix.Selection":
    """Return the comparison of growth models, one for each number of classes in --clusters."""
    from ordmix._api.model import called_as  # imported late: it is slow

    options, _ = data_options(frame, flags)
    if not flags.count:  # a guess would take an outcome such as "count" for frequencies
        options.pop("freq_weights", None)
    if flags.imputed:  # these then come from the imputed files
        options.pop("covariates", None)
        options.pop("outcomes", None)
    options.pop("group", None)  # groups are compared after the fit
    if scales := options.pop("scales"):  # there is one item, so all the listed levels are its own
        options["levels"] = scales[-1]
    if flags.measured:
        options["continuous"] = True
    model = ordmix.OrdinalMixtureModel.from_panel(
        frame,
        flags.outcome,
        n_clusters=1,
        degree=flags.degree,
        random=RANDOM.get(flags.random, flags.random),
        covariance=flags.covariance,
        residuals=flags.residuals,
        predictors=flags.predictors,
        time_varying=flags.time_varying,
        **options,
    )
    model = called_as(model, flags.call, SHELL)
    return ordmix.select(model, chain(*flags.clusters), tests=flags.tests, **search_options(flags))
