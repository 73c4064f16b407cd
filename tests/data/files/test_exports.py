"""Files as platforms and statistical programs write them."""

import datetime
import decimal
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
from pyarrow import parquet

import ordmix
from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataError, DataWarning
from tests.helpers import case, items_of


def test_gaps_in_stata_integers_keep_their_labels():
    frame = case("extended-missing.dta")
    assert frame["q1"].cat.categories.tolist() == ["a lot", "a little", "none"]
    assert frame["q1"].isna().sum() == 28


def test_header_rows_are_joined_aloud(tmp_path):
    with pytest.warns(DataWarning, match="joined"):
        frame = case("two-header-rows.csv")
    assert frame.columns[[1, 6]].tolist() == ["Do you own a kettle?", "Rank the teas - Green"]
    assert len(frame) == 200
    assert all("biscuits" in name for name in items_of(frame))
    book = openpyxl.Workbook()
    rows = [["id", "Trust", None, "Use", None, "ok", "when"], [None, "Bus", "Tram", "Bus", "Tram"]]
    for row in rows + [
        [k, 1 + k % 3, 1.125, "1,2", 2, k > 3, datetime.date(2024, 1, k)] for k in range(1, 9)
    ]:
        book.active.append(row)
    book.active.merge_cells("B1:C1")
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match="joined"):
        first = ordmix.read(tmp_path / "a.xlsx").iloc[0].to_dict()
    assert first == {
        "id": 1,
        "Trust - Bus": 2,
        "Trust - Tram": 1.125,
        "Use - Bus": "1,2",
        "Use - Tram": 2,
        "ok": False,
        "when": pd.Timestamp("2024-01-01"),
    }
    with (
        pytest.warns(DataWarning, match="Qualtrics"),
        pytest.raises(DataError, match="Only 1 respondent"),
    ):
        ordmix.analyze(case("one-respondent.csv"))


def test_binary_formats_are_read_or_refused_by_name(answers, tmp_path):
    frame = answers.astype(float).rename(columns=str.upper)
    pyreadstat.write_por(frame, str(tmp_path / "a.por"))
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"), column_labels=list("abcde"))
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.xpt").read_bytes()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.por", "deep/a.por")
        archive.writestr("readme.pdf", "%PDF")
    for path in tmp_path.iterdir():
        pd.testing.assert_frame_equal(ordmix.read(path), frame)
    assert ordmix.read(tmp_path / "a.gz").attrs["questions"]["X2"] == "b"
    (tmp_path / "b.csv").write_bytes(gzip.compress(b"RDX3\nX\n"))
    with pytest.raises(DataError, match="It is an R data file"):
        ordmix.read(tmp_path / "b.csv")


def test_one_unreadable_date_column_does_not_refuse_a_file(tmp_path):
    frame = pd.DataFrame({"when": [1e10, 9e15], "q": [1.0, 2.0]})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_format={"when": "DATE11"})
    parquet.write_table(
        pyarrow.table({"when": pyarrow.array([1, 2**30], pyarrow.date32()), "q": [1, 2]}),
        tmp_path / "a.parquet",
    )
    for name in ("a.sav", "a.parquet"):
        with pytest.warns(DataWarning, match="dates"):
            assert ordmix.read(tmp_path / name)["q"].tolist() == [1, 2]


def test_other_libraries_frames_keep_names_gaps_and_orders(answers, tmp_path):
    order = ["e", "b", "d", "a", "c"]
    frame = answers.assign(
        x1=pd.Categorical.from_codes(answers["x1"] - 1, order, ordered=True),
        x2=answers["x2"].mask(answers.index < 9),
    )
    table = pyarrow.Table.from_pandas(frame)
    table = table.set_column(
        2, "x3", pyarrow.array([decimal.Decimal(int(code)) for code in frame["x3"]])
    )
    parquet.write_table(table, tmp_path / "a.parquet")
    others = [
        table,
        table.to_pandas(types_mapper=pd.ArrowDtype),
        polars.from_pandas(frame).with_columns(
            polars.col("x1").cast(polars.String).cast(polars.Enum(order))
        ),
        ordmix.read(tmp_path / "a.parquet"),
    ]
    expected = OrdinalMixtureModel(frame, covariance="diagonal").fit(n_starts=2)
    for other in others:
        pd.testing.assert_series_equal(
            OrdinalMixtureModel(other, covariance="diagonal").fit(n_starts=2).params,
            expected.params,
        )
    pd.testing.assert_series_equal(
        expected.predict(others[2].select(reversed(frame.columns))), expected.predict()
    )
    assert len(expected.outcomes(polars.Series("z", np.arange(1000.0))).tests) == 1


def test_r_files_keep_their_factors_order():
    assert case("r_data.rds")["V1"][:4].tolist() == [1, 4, 1, 2]
    with pytest.warns(DataWarning, match="survey"):
        frame = case("factors.RData")
    assert frame["a"].cat.categories.tolist() == ["zilch", "dribs", "heaps"]
    assert frame["n"].isna().tolist() == [True] + [False] * 29
