"""How time and memory grow with the rows and the items. Run it on a quiet machine."""

import contextlib
import io
import os
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import ordmix
from benchmarks.common import main, publish, seconds
from benchmarks.integrals import random_mixture, scipy_boxes
from benchmarks.peers import (
    in_fresh_process,
    load_bfi,
    peak_megabytes,
)
from benchmarks.populations import questionnaire, styled
from ordmix import OrdinalMixtureModel
from ordmix._cli.main import main as command_line


def analyse(frame: pd.DataFrame, n_clusters: int, n_dims: int, **options: Any) -> Any:
    """A fit with its errors and posteriors."""
    results = OrdinalMixtureModel(frame, n_clusters, n_dims).fit(**options)
    return results.bse, results.posterior()


def _race(name: str, rows: list[tuple[str, float, str, float]]) -> None:
    table = pd.DataFrame(rows, columns=["task", "ordmix (s)", "peer", "peer (s)"])
    table["times faster"] = (table["peer (s)"] / table["ordmix (s)"]).map("{:,.1f}".format)
    publish(name, table)


def boxes() -> None:
    frame = load_bfi()
    one, two = (OrdinalMixtureModel(frame, 1).fit(n_jobs=n_jobs) for n_jobs in (1, 2))
    many = one.distribution.sample(20_000, 0)[0]
    times = pd.DataFrame(
        [[seconds(lambda fit=fit: fit.loglikeobs(many)) for fit in (one, two)] for _ in range(7)]
    )
    alone, threaded = times.median()
    scipy = seconds(lambda: scipy_boxes(one.distribution, many[:40])) * len(many) / 40
    _race(
        "speed-boxes",
        [
            ("20,000 boxes, one core", alone, "SciPy, scaled up from 40", scipy),
            ("20,000 boxes, two cores", threaded, "ordmix, one core", alone),
        ],
    )


def _scaled(n_items: int, n_rows: int, n_clusters: int, everything: bool) -> tuple[float, float]:
    frame = random_mixture(0, n_clusters, [5] * n_items, 2).sample(n_rows, 0)[0]
    analyse(frame.iloc[:500, :4], 1, 1)
    if everything:
        return seconds(lambda: analyse(frame, n_clusters, 2)), peak_megabytes()
    return seconds(lambda: OrdinalMixtureModel(frame, n_clusters, 2).fit(), 5), peak_megabytes()


def _command(*arguments: str) -> tuple[float, float]:
    with contextlib.redirect_stdout(io.StringIO()):
        taken = seconds(lambda: command_line(arguments) and sys.exit("the command failed"))
    return taken, peak_megabytes()


def _scaling(name: str, cases: list[tuple[int, int, int, int, bool]]) -> None:
    rows = []
    for n_items, fewer, more, n_clusters, everything in cases:
        (before, _), (after, megabytes) = (
            in_fresh_process(_scaled, n_items, n, n_clusters, everything) for n in (fewer, more)
        )
        task = f"P={n_items}, G={n_clusters}, Q=2, " + (
            "errors and posteriors" if everything else "point estimates"
        )
        rows.append(
            (task, f"{fewer:,}", before, f"{more:,}", after, after / before, f"{megabytes:,.0f}")
        )
    publish(
        name,
        pd.DataFrame(
            rows, columns=["task", "N", "seconds", "larger N", "seconds", "ratio", "peak MB"]
        ),
        2,
    )


def rows() -> None:
    _scaling("speed-rows", [(10, 10_000, 1_000_000, 2, False), (25, 10_000, 100_000, 3, True)])


def items() -> None:
    _scaling("speed-items", [(100, 1_000, 10_000, 3, True)])


def files() -> None:
    with tempfile.TemporaryDirectory() as folder:
        data, output = Path(folder, "survey.csv"), Path(folder, "clusters.csv")
        random_mixture(0, 2, [5] * 10, 2).sample(1_000_000, 0)[0].to_csv(data, index=False)
        taken, megabytes = in_fresh_process(_command, "fit", str(data), "--output", str(output))
        peer = seconds(lambda: pd.read_csv(output).to_csv(output))
    row = ["`ordmix fit --output`, a million rows of 10 items", taken, peer, f"{megabytes:,.0f}"]
    publish(
        "speed-files",
        pd.DataFrame(
            [row],
            columns=["task", "seconds", "pandas, to read and write the output (s)", "peak MB"],
        ),
        1,
    )


def _point_estimates(n_rows: int, n_items: int) -> float:
    model = partial(
        OrdinalMixtureModel, questionnaire(n_rows, n_items, 5), 3, covariance="equal", n_factors=5
    )
    return seconds(lambda: model().fit(n_starts=5))


def _large() -> tuple[float, float]:
    frame = questionnaire(10_000, 150, 10)
    model = OrdinalMixtureModel(frame, 3, n_factors=10)
    return seconds(lambda: model.fit(n_starts=5).bse), peak_megabytes()


def scale() -> None:
    _point_estimates(300, 20), ordmix.analyze(styled(0, 300)[0])
    pairs = {
        "G=3, 5 factors, 25 items: 5,000 and 50,000 rows": [
            _point_estimates(n, 25) for n in (5000, 50_000)
        ],
        "G=3, 5 factors, 2,000 rows: 50 and 500 items": [
            _point_estimates(2000, p) for p in (50, 500)
        ],
        "analyze, 12 items: 5,000 and 200,000 rows": [
            seconds(partial(ordmix.analyze, styled(0, n)[0])) for n in (5000, 200_000)
        ],
    }
    rows = [(name, small, large, large / small) for name, (small, large) in pairs.items()]
    publish(
        "speed-scale", pd.DataFrame(rows, columns=["task", "smaller (s)", "larger (s)", "ratio"]), 1
    )
    row = (
        "150 items, 10,000 rows, G=3, 10 factors, 5 starts, errors",
        *in_fresh_process(_large),
    )
    publish("speed-memory", pd.DataFrame([row], columns=["task", "seconds", "peak MB"]), 0)


def inspection() -> None:
    frame = pd.concat(
        [questionnaire(50_000, 100, 5, seed).add_prefix(f"b{seed}") for seed in range(10)],
        axis=1,
    )
    rows = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, write in (
            ("wide.csv", partial(frame.to_csv, index=False)),
            ("wide.parquet", frame.to_parquet),
        ):
            write(path := Path(folder, name))
            read, whole = (
                seconds(partial(call, path), 3 if "parquet" in name else 1)
                for call in (ordmix.read, ordmix.inspect)
            )
            rows.append((os.path.splitext(name)[1], read, whole, whole / read))
    publish(
        "speed-inspect",
        pd.DataFrame(
            rows, columns=["1,000 columns by 50,000 rows", "read (s)", "inspect (s)", "ratio"]
        ),
        2,
    )


if __name__ == "__main__":
    main(
        {part.__name__: part for part in (boxes, scale, rows, items, files, inspection)},
        __doc__,
    )
