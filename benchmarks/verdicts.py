"""How often analyze says "continuum" of one population, and finds the types of several.

`scales` needs R with the packages that benchmarks/scales.py names, and `taxometrics` RTaxometrics.
"""

import subprocess
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import ordmix
from benchmarks import continua
from benchmarks import scales as real
from benchmarks.common import main, publish, seconds, seeds, simulate
from benchmarks.populations import styled, two_humps
from ordmix.datasets import scenario
from ordmix.metrics import adjusted_rand_index

POPULATIONS = {
    draw.__name__: draw for draw in (*continua.TUNED_ON, *continua.TYPE_LIKE, *continua.KEPT_ASIDE)
}
TYPES = (
    "two humps",
    "noise-separated",
    "weak-separated",
    "noise-overlapping",
    "weak-overlapping",
    "styled",
)
_TAXOMETRICS = """
suppressMessages(library(RTaxometrics)); set.seed(1); x <- as.matrix(read.csv(file("stdin")))
x <- ClassifyCases(x, p = 0.4); pdf(NULL)
invisible(capture.output(found <- RunTaxometrics(x, n.samples = 20, n.pop = 10000)))
cat(found$CCFI.mean)
"""


def population(name: str, n: int, seed: int) -> tuple[pd.DataFrame, Any]:
    """The answers, and the types if there are any."""
    if name in POPULATIONS:
        return pd.DataFrame(POPULATIONS[name](np.random.default_rng(seed), n)), None
    if name == "two humps":
        return two_humps(seed, n)
    return styled(seed)[:2] if name == "styled" else scenario(name).sample(n, seed)


def verdict_sample(name: str, n: int, seed: int) -> list[dict[str, Any]]:
    frame, labels = population(name, n, seed)
    found = ordmix.analyze(frame, n_jobs=1)
    types = found.verdict == "types"
    row = {
        "population": name.replace("_", " "),
        "N": n,
        "types": types,
        "two": types and found.best.n_clusters == 2,
    }
    ari = np.nan if labels is None else adjusted_rand_index(labels, found.best.predict())
    return [row | {"sure": types and not found.evidence["close"], "ari": ari}]


def _false_types(table: str, draws: tuple[Any, ...], n_seeds: int) -> None:
    names = [draw.__name__ for draw in draws]
    found = simulate(verdict_sample, product(names, (500, 5000), seeds(n_seeds)))
    counts = found.pivot_table("types", "population", "N", "sum", sort=False).add_prefix(
        '"types", N = '
    )
    counts["of these, not a close call"] = found.groupby("population")["sure"].sum()
    counts.loc["all"] = counts.sum()
    publish(table, counts.reset_index())


def continuum() -> None:
    _false_types("verdict-continuum", continua.TUNED_ON, 20)


def untuned() -> None:
    _false_types("verdict-untuned", continua.KEPT_ASIDE, 10)


def lookalikes() -> None:
    names = [draw.__name__ for draw in continua.TYPE_LIKE]
    sizes = {names[0]: seeds(20), names[1]: seeds(100)}
    cases = ((name, n, 100 + seed) for name in names for n in (500, 1500) for seed in sizes[name])
    figures = {"samples": ("types", "size"), '"types"': ("types", "sum")}
    table = simulate(verdict_sample, cases).groupby(["population", "N"]).agg(**figures)
    publish("verdict-lookalikes", table.reset_index())


def types() -> None:
    found = simulate(verdict_sample, product(TYPES, [1000], seeds(20)))
    figures = {
        "samples": ("two", "size"),
        '"types", G = 2': ("two", "sum"),
        "mean ARI": ("ari", "mean"),
    }
    publish("verdict-types", found.groupby("population", sort=False).agg(**figures).reset_index())


def scale_sample(name: str) -> list[dict[str, Any]]:
    frame = real.load(name)
    order = np.random.default_rng(0).permutation(len(frame))
    halves = [frame.iloc[order[k::2]] for k in (0, 1)]
    whole, *found = (ordmix.analyze(part, n_jobs=1) for part in (frame, *halves))
    return [
        {
            "scale": name,
            "size": f"{len(frame):,} x {frame.shape[1]}",
            "verdict": whole.verdict + ", a close call" * bool(whole.evidence["close"]),
            "halves agree": "yes" if found[0].verdict == found[1].verdict else "no",
            "segments": whole.segments.n_clusters,
            "their stability": whole.evidence["stability"],
        }
    ]


def scales() -> None:
    publish("verdict-scales", simulate(scale_sample, [(name,) for name in real.KEPT_ASIDE]), 2)


def taxometric_sample(name: str, seed: int) -> list[dict[str, Any]]:
    frame, found = population(name, 1000, seed)[0], {}
    keyed = frame * np.sign(frame.corr().iloc[0])  # its indicators must all point one way
    if keyed.shape[1] > 5:  # it is slow on many, and is meant for sums
        keyed = keyed.T.groupby(np.arange(keyed.shape[1]) % 4).sum().T
    command = {
        "input": keyed.to_csv(index=False),
        "capture_output": True,
        "text": True,
        "check": True,
    }

    def peer() -> None:
        found["CCFI"] = float(subprocess.run(["Rscript", "-e", _TAXOMETRICS], **command).stdout)

    def ours() -> None:
        found["ordmix: types"] = ordmix.analyze(frame, n_jobs=1).verdict == "types"

    ratio = seconds(peer) / seconds(ours)
    truth = "continuum" if name in POPULATIONS else "types"
    return [{"population": name, "truth": truth, **found, "its time over ours": ratio}]


def taxometrics() -> None:
    names = ("symptoms", "flat", "unfolding", "two humps", "noise-overlapping")
    found = simulate(taxometric_sample, product(names, seeds(3)))
    found["RTaxometrics: types"] = found["CCFI"] > 0.5
    figures = {
        "ordmix: types": "sum",
        "RTaxometrics: types": "sum",
        "CCFI": "mean",
        "its time over ours": "median",
    }
    table = found.groupby(["population", "truth"], sort=False).agg(figures)
    publish("verdict-taxometrics", table.reset_index(), 2)


if __name__ == "__main__":
    parts = (continuum, untuned, lookalikes, types, scales, taxometrics)
    main({part.__name__: part for part in parts}, __doc__)
