"""Against the log-likelihoods that Mplus, glca, multilevLCA, LMest and others give on public data.

The data are not ours to pass on. ORDMIX_STUDIES names a folder that holds them as NAME.csv.gz,
with whole numbers for answers and blanks for gaps. docs/validation.md has their sources.
"""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import ordmix
from benchmarks.common import main, publish, simulate
from ordmix import OrdinalMixtureModel


def _classes(items: pd.DataFrame, size: int) -> Any:
    return OrdinalMixtureModel(items, size, nominal=True).fit(penalty=0)


def _groups(items: slice, group: str, n_types: int | None, data: pd.DataFrame) -> Any:
    return _classes(data.iloc[:, items], 3).groups(data[group], n_types, joint=True)


def _transitions(n_items: int, size: int, constant: bool, data: pd.DataFrame) -> Any:
    items, fit = data.iloc[:, -n_items:], OrdinalMixtureModel.fit_transitions
    return fit(items, data["id"], data["wave"], size, constant=constant, nominal=True, penalty=0)


def _wide_transitions(data: pd.DataFrame) -> Any:
    stems = ["enjoy", "useful", "logical", "job", "adult"]
    return _transitions(5, 4, False, ordmix.to_long(data, stems, person="id"))


def _covariate(n_items: int, size: int, covariate: str, data: pd.DataFrame) -> Any:
    data = data.dropna(subset=[*data.columns[:n_items], covariate])
    return _classes(data.iloc[:, :n_items], size).membership(covariate, data, joint=True)


def _profiles(size: int, data: pd.DataFrame) -> Any:
    model = OrdinalMixtureModel(data, size, covariance="varying-diagonal", continuous=True)
    return model.fit(penalty=0)


def _growth(data: pd.DataFrame) -> Any:
    long = ordmix.to_long(data, "sci", person="id")
    return OrdinalMixtureModel.from_panel(long, "sci", "id", "wave", 1).fit(penalty=0)


class Study(NamedTuple):
    data: str
    model: str
    peer: str
    llf: float
    fit: Callable[[pd.DataFrame], Any]


_MULTILEVEL, _TWO_TYPES = "glca, multilevLCA", "3 classes, 2 types of group"
STUDIES = [
    Study("bullying", "3 classes", "Mplus", -5122.478, partial(_classes, size=3)),
    Study("bullying", "5 classes", "Mplus", -5105.589, partial(_classes, size=5)),
    Study("pisa15_profiles", "2 profiles", "Mplus", -1988.990, partial(_profiles, 2)),
    Study("pisa15_profiles", "3 profiles", "Mplus", -1877.965, partial(_profiles, 3)),
    Study("lsay_science_growth", "a growth curve", "Mplus", -63865.663, _growth),
    Study("lsay_binary_2wave_wide", "4 states", "Mplus, LMest", -14542.768, _wide_transitions),
    Study("mood_4wave", "2 states", "Mplus", -2053.342, partial(_transitions, 2, 2, True)),
    Study("lsay_likert_3wave", "3 states", "LMest", -39639.097, partial(_transitions, 8, 3, False)),
    Study(
        "els_efficacy_2wave", "3 states", "LMest", -27942.303, partial(_transitions, 5, 3, False)
    ),
    Study("nyts18", _TWO_TYPES, _MULTILEVEL, -1955.487, partial(_groups, slice(5), "SCH_ID", 2)),
    Study(
        "els_schools",
        _TWO_TYPES,
        _MULTILEVEL,
        -14369.116,
        partial(_groups, slice(2, 7), "school", 2),
    ),
    Study(
        "iccs16_norms",
        _TWO_TYPES,
        _MULTILEVEL,
        -29433.834,
        partial(_groups, slice(1, 13), "country", 2),
    ),
    Study(
        "gss08", "3 classes by degree", "glca", -672.414, partial(_groups, slice(6), "DEGREE", None)
    ),
    Study(
        "pisa09_reading",
        "3 classes by country",
        "glca",
        -70413.457,
        partial(_groups, slice(1, 12), "country", None),
    ),
    Study(
        "helpvoice",
        "3 classes by country",
        "glca",
        -47086.158,
        partial(_groups, slice(1, 8), "country", None),
    ),
    Study(
        "election", "3 classes on party", "poLCA", -16222.323, partial(_covariate, 12, 3, "PARTY")
    ),
    Study("cheating", "2 classes on grades", "poLCA", -429.638, partial(_covariate, 4, 2, "GPA")),
]


def study_sample(place: int, folder: Path) -> list[dict[str, Any]]:
    study = STUDIES[place]
    fitted = study.fit(pd.read_csv(folder / f"{study.data}.csv.gz"))
    row = {"data": study.data, "model": study.model, "peer": study.peer}
    figures = {
        "its log-likelihood": study.llf,
        "ours less that": round(fitted.llf - study.llf, 3) + 0,
    }
    return [row | figures | {"parameters": fitted.df_model}]


def likelihoods() -> None:
    if not (folder := os.environ.get("ORDMIX_STUDIES")):
        sys.exit(__doc__)
    table = simulate(study_sample, ((k, Path(folder).resolve()) for k in range(len(STUDIES))))
    publish("published", table)
    if table["ours less that"].abs().max() > 0.02:
        sys.exit("A log-likelihood differs from the peer's by more than 0.02.")


if __name__ == "__main__":
    main({"likelihoods": likelihoods}, __doc__)
