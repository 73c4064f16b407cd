"""The command line."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ordmix
from benchmarks.integrals import random_mixture
from tests.helpers import as_text


def test_fit_chooses_its_items_and_writes_its_files(run, answers, fitted):
    extras = {
        "id": range(1000),
        "when": pd.date_range("2024-01-01", periods=1000),
        "remark": [f"=HYPERLINK({k})" for k in range(1000)],
        "age": np.arange(1000) % 40 + 18,
    }
    as_text(answers).assign(**extras).to_csv("survey.csv", index=False)
    status, out, err = run(
        "fit survey.csv --dims 2 --save model.json --report report.html --output rows.csv"
    )
    assert status == 0
    assert f"{fitted.cbic:.1f}" in out
    assert re.findall(r"Left out '(\w+)'", err) == list(extras)
    rows = pd.read_csv("rows.csv")
    assert rows["cluster"].tolist() == fitted.predict().tolist()
    assert rows["remark"][1] == "'=HYPERLINK(1)"
    assert run("predict model.json survey.csv --output again.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), rows)
    assert len(run("predict model.json survey.csv")[1].splitlines()) == 1001


@pytest.mark.parametrize("flags", ["", "--count count --items schooling,siblings happiness"])
def test_select_on_a_frequency_table(run, gss, flags):
    gss.to_csv("table.csv", index=False)
    status, out, _ = run(f"select table.csv --clusters 1-2 --dims 1 {flags}")
    assert status == 0
    assert all(value in out for value in ("22857.6", "22871.5", "1,517"))


def test_the_advice_in_an_error_can_be_pasted(run, answers):
    frame = as_text(answers, ["aa", "b, b", "cc", "dd", "ee"]).iloc[:, :3]
    frame.iloc[:5, 1], frame.iloc[5:9, 2] = "Don't know", "-9"
    frame.to_csv("survey.csv", index=False)
    line = "fit survey.csv --clusters 1 --save model.json --missing-values -9,99"
    status, _, err = run(line)
    assert status == 2
    assert run(line + " " + re.search(r"pass (--.*)\.$", err)[1])[0] == 0
    assert set(ordmix.load("model.json").model.levels["x2"]) == {"aa", "b, b", "cc", "dd", "ee"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nowhere.csv", "nowhere.csv: No such file"),
        ("fit survey.csv --items x1,x22", "Did you mean 'x2'"),
        ("fit survey.csv --clusters 31", "--clusters must be from 1 to 30"),
        ("fit survey.csv --clusters two", "invalid int"),
        ("fit survey.csv --items x1,x2 --clusters 9", "cannot be identified"),
        ("fit survey.csv --output survey.csv", "would overwrite an input"),
        ("fit survey.csv --save no/model.json", "does not exist"),
        ("fit survey.csv --weights w", "--weights names 'w'"),
        ("predict survey.csv survey.csv", "not a saved ordmix model"),
        ("", "required"),
    ],
)
def test_user_errors_are_one_message_and_status_2(run, answers, line, message):
    answers.to_csv("survey.csv", index=False)
    status, out, err = run(line)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


def test_the_demo_recovers_its_survey(run):
    status, out, _ = run("demo")
    assert status == 0
    assert "Clusters found:    3" in out
    assert "Noise items found: sleep_well, enjoy_cooking, like_travel\n" in out


def test_help_imports_nothing_heavy():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ordmix", "fit", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--missing-values" in shown.stdout
    assert not re.search("numpy|pandas|numba", shown.stderr)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_every_worker(tmp_path):
    random_mixture(0, 3, [5] * 40, 2).sample(2000, 0)[0].to_csv(
        tmp_path / "survey.csv", index=False
    )
    # Says when a worker is in the middle of a start. A worker that lived on would be named at exit.
    script = """
import os, signal, sys, threading
from ordmix import _parallel
from ordmix._cli.main import main
from ordmix._fitting.estimation import lbfgs
signal.signal(signal.SIGINT, signal.default_int_handler)
check, calls = lbfgs.stop_if_interrupted, []
def announce():
    calls.append(None)
    if len(calls) == 50:
        print("climbing", flush=True)
    check()
lbfgs.stop_if_interrupted = announce
status = main("fit survey.csv --clusters 3 --starts 500 --save model.json".split())
_parallel._pool(os.getpid()).shutdown(wait=False)  # which ends only the idle ones
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join(30)
print([thread.name for thread in threading.enumerate()])
sys.exit(status)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stdout=-1, stderr=-1, text=True
    ) as process:
        assert process.stdout.readline() == "climbing\n"
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert (process.returncode, out) == (130, "['MainThread']\n")
    assert err.endswith(".\nordmix: interrupted\n")
    assert [path.name for path in tmp_path.iterdir()] == ["survey.csv"]


def test_the_items_come_before_the_first_runs_notice_of_compiling(answers, tmp_path):
    answers.to_csv(tmp_path / "a.csv", index=False)
    with subprocess.Popen(
        [sys.executable, "-m", "ordmix", "fit", tmp_path / "a.csv"],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")},
    ) as command:
        lines = [command.stderr.readline() for _ in range(3)]
        command.kill()
    assert [line.split()[:2] for line in lines] == [
        ["Using", "5"],
        ["With", "1,000"],
        ["ordmix:", "compiling"],
    ]
