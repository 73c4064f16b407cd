"""--output and --tables write what their names say, and it reads back whole."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import ordmix
from benchmarks import panels
from ordmix._data.files.data_files import write_data
from ordmix._data.files.variables import DataFile
from ordmix.exceptions import DataWarning

LABELS = {-2: "Not at all", -1: "A little", 1: "=Somewhat", 2: "Much", 5: "Very much \u00e9"}
FIT = "fit in.sav --items q0:q7 --clusters 3 --covariance diagonal --starts 3 --names A,=B,C "


@pytest.fixture
def source(run):
    frame = panels.grouped(0, False, 100)[0].map(lambda code: float([*LABELS][code - 1]))
    frame.iloc[:5, 1] = np.nan
    frame = frame.assign(age=np.arange(200) / 3, note=["=1+1", "\u65e5\u672c"] * 100)
    pyreadstat.write_sav(
        frame,
        "in.sav",
        column_labels={"q0": "@How keen?"},
        variable_value_labels={**dict.fromkeys(frame.columns[:8], LABELS), "age": {0: "newborn"}},
    )
    return frame


@pytest.mark.filterwarnings("ignore:.*sheet")
@pytest.mark.parametrize("ending", ["sav", "dta", "xlsx", "parquet"])
def test_the_output_reads_back_whole(source, run, ending):
    assert run(f"{FIT} --output out.{ending} --save m.json")[0] == 0
    given, found = ordmix.read("in.sav"), ordmix.read(f"out.{ending}")
    pd.testing.assert_frame_equal(found[given.columns].astype(object), given.astype(object))
    results = ordmix.load("m.json")
    assert found["cluster"].tolist() == results.predict(given).tolist()
    np.testing.assert_allclose(found["posterior_A"], results.posterior(given)["A"])
    if ending == "xlsx":
        book = openpyxl.load_workbook("out.xlsx")
        assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"n", "s"}
        assert book["Questions"]["B2"].value == "@How keen?"
    else:
        assert found.attrs["questions"]["q0"] == "@How keen?"
        assert all(found.attrs["codes"][x] == given.attrs["codes"][x] for x in ("q0", "age"))


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_haven_reads_the_codes_and_labels(source, run, ending):
    check = ["Rscript", "-e", "library(haven)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        pytest.skip("R's haven is not installed")
    run(f"{FIT} --output out.{ending}")
    script = (
        f"d <- haven::read_{ending}('out.{ending}'); cat(sum(d$q1, na.rm=TRUE), sum(is.na(d$q1)), "
        "attr(d$q0, 'label'), levels(haven::as_factor(d$cluster)), d$note[1], sep='|')"
    )
    found = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True)
    assert found.stdout == f"{source.q1.sum():.0f}|5|@How keen?|A|=B|C|=1+1"


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_awkward_columns_keep_their_names_as_labels(tmp_path, ending):
    columns = {
        "How old are you?": [1.5, np.nan],
        "how old are you": [True, False],
        "with": pd.to_datetime(["2020-01-02 03:04", None]),
        7: [2**60 + 1, 3],
        "\u65e5\u672c \u8a9e": ["x" * 3000, None],
        "v": [1, "two"],
    }
    with pytest.warns(DataWarning, match="names that are now labels"):
        write_data(DataFile.of(pd.DataFrame(columns)), [], str(tmp_path / f"a.{ending}"))
    found = ordmix.read(tmp_path / f"a.{ending}")
    assert list(found.attrs["questions"].values()) == list(map(str, columns))[:5]
    first = [1.5, "True", pd.Timestamp("2020-01-02 03:04"), str(2**60 + 1), "x" * 3000, "1"]
    assert found.iloc[0].tolist() == first


@pytest.mark.parametrize("flag", ["--output a.rds", "--output a.xls", "--tables a.csv"])
def test_another_ending_is_refused_before_the_file_is_read(run, flag):
    status, _, err = run(f"analyze absent.csv {flag}")
    assert (status, ".xlsx" in err, "absent" in err) == (2, True, False)


def test_the_tables_hold_numbers_and_no_formula(source, run):
    assert run(f"{FIT} --tables t.xlsx --save m.json")[0] == 0
    book, sheets = (
        openpyxl.load_workbook("t.xlsx"),
        pd.read_excel("t.xlsx", None, engine="openpyxl"),
    )
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    assert sheets["Contents"]["sheet"].tolist() == list(sheets)[1:]
    results = ordmix.load("m.json")
    for sheet, what in (("Shares", "shares"), ("Answer profiles", "profiles")):
        expected = results.estimates(what).reset_index()
        pd.testing.assert_frame_equal(sheets[sheet], expected, check_dtype=False)
