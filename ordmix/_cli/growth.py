"""The growth command: each number of classes is fitted, and the best one is described."""

from argparse import Namespace
from itertools import chain
from typing import Any

import pandas as pd

import ordmix
from ordmix._cli.advice import SHELL
from ordmix._cli.columns import data_options, search_options

RANDOM = {"all": True, "none": False}


def select_growth(options: Namespace, frame: pd.DataFrame) -> "ordmix.Selection":
    given: dict[str, Any] = data_options(frame, options)[0]
    if not options.count:  # a guess would take an outcome such as "count" for frequencies
        given.pop("freq_weights", None)
    given.pop("group", None)
    given |= {"levels": scales[-1]} if (scales := given.pop("scales")) else {}
    given |= {"continuous": True} if options.measured else {}
    model = ordmix.OrdinalMixtureModel.from_panel(
        frame,
        options.outcome,
        n_clusters=1,
        degree=options.degree,
        random=RANDOM.get(options.random, options.random),
        covariance=options.covariance,
        residuals=options.residuals,
        **given,
    )
    model._context = model._context._replace(call=options.call, surface=SHELL)
    return ordmix.select(
        model, chain(*options.clusters), tests=options.tests, **search_options(options)
    )
