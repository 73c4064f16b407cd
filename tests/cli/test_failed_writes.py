"""A write that fails leaves the old file and nothing else, and no input is ever written over."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ordmix
from benchmarks.populations import styled
from ordmix._cli.rows import cluster_columns
from ordmix._data.files.data_files import write_data
from ordmix._data.files.variables import DataFile
from ordmix.exceptions import DataError

resource = pytest.importorskip("resource")
FIT = "fit in.csv --items q0:q5 --covariance diagonal --starts 1"


@pytest.fixture
def answers(run):
    (frame := styled(0, 200)[0]).to_csv("in.csv", index=False)
    return frame


@contextmanager
def room_for(n_bytes):
    """As on a full disk, a write beyond them fails."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "sav", "dta", "parquet"])
def test_data_that_are_cut_at_any_byte_replace_nothing(tmp_path, ending):
    frame = pd.DataFrame({"a": [1.5, np.nan], "b": pd.Categorical(["x", "y"]), "c": ["text", ""]})
    source, path = DataFile.of(frame), tmp_path / f"out.{ending}"
    write_data(source, [], str(path))
    size = path.stat().st_size - 8 * (ending == "xlsx")  # its time stamp packs differently
    path.write_text("old")
    for room in {*range(0, size, size // 150 + 1), *range(max(size - 100, 0), size)}:
        with room_for(room), pytest.raises(OSError, match=r"Cannot write .* is unchanged"):
            write_data(source, [], str(path))
        assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "flag",
    [
        *(f"--output out.{ending}" for ending in ("csv", "xlsx", "sav", "dta", "parquet")),
        *("--report out.html", "--tables out.xlsx", "--save out.json"),
    ],
)
def test_a_full_disk_is_one_message(answers, run, flag):
    assert run(f"{FIT} {flag}")[0] == 0
    old = (path := Path(flag.split()[1])).read_bytes()
    with room_for(len(old) - 50):
        status, _, err = run(f"{FIT} {flag}")
    assert (status, err.count("error"), "Wrote" in err) == (2, 1, False)
    assert (path.read_bytes(), sorted(os.listdir())) == (old, ["in.csv", path.name])


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
def test_a_signal_leaves_no_draft(tmp_path, name):
    script = f"""
import signal
from ordmix._data.files.writing import atomic_text
signal.signal(signal.SIGHUP, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
with atomic_text({str(tmp_path / "a.csv")!r}) as file:
    file.write("new")
    signal.raise_signal(signal.{name})
"""
    (tmp_path / "a.csv").write_text("old")
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert done.returncode == -getattr(signal, name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["~/in.csv", "link.csv", "hard.csv", "./in.csv"])
def test_an_input_is_known_under_any_name(answers, run, monkeypatch, name):
    monkeypatch.setenv("HOME", os.getcwd())
    os.symlink("in.csv", "link.csv")
    os.link("in.csv", "hard.csv")
    status, _, err = run(f"{FIT} --report={name}")
    assert (status, "would overwrite an input" in err) == (2, True)
    results = ordmix.OrdinalMixtureModel(ordmix.read("in.csv"), covariance="diagonal").fit()
    for write in (results.report, results.save):
        with pytest.raises(ValueError, match="would overwrite an input"):
            write(name)
    pd.testing.assert_frame_equal(pd.read_csv("in.csv"), answers)


def test_faulty_waves_are_refused_before_the_fit(answers, run, monkeypatch):
    answers.assign(id=np.arange(200) // 4, wave=[1, 2] * 100).to_csv("in.csv", index=False)
    monkeypatch.delattr(ordmix.OrdinalMixtureModel, "fit")
    status, _, err = run(f"{FIT} --person id --wave wave --report r.html")
    assert (status, "more than one row" in err, os.listdir()) == (2, True, ["in.csv"])


def test_clusters_are_never_joined_to_other_rows(answers):
    results = ordmix.OrdinalMixtureModel(answers, 2, covariance="diagonal").fit()
    with pytest.raises(DataError, match="not the fitted rows"):
        cluster_columns(answers.sort_values("q1", ignore_index=True), results)
