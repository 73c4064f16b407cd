import shlex

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from matplotlib import pyplot

from ordmix import OrdinalMixtureModel
from ordmix._cli.main import main
from ordmix.datasets import load_gss, scenario

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def gss():
    return load_gss()


@pytest.fixture(scope="session")
def people(gss):
    return gss.loc[gss.index.repeat(gss["count"])].drop(columns="count").reset_index(drop=True)


@pytest.fixture(scope="session")
def sample():
    return scenario("noise-overlapping").sample(1000, 1)


@pytest.fixture
def answers(sample):
    return sample[0].copy()


@pytest.fixture(scope="session")
def fitted(sample):
    return OrdinalMixtureModel(sample[0], 2, 2).fit()


@pytest.fixture(scope="session")
def outside(sample):
    rng, labels = np.random.default_rng(5), sample[1]
    return pd.DataFrame(
        {
            "age": 40 + 5 * labels + 8 * rng.standard_normal(1000),
            "sex": rng.choice(["f", "m"], 1000),
        }
    )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run_words(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run_words
