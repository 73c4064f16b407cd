"""The user's columns come back as they were, or a warning says what could not be kept."""

import csv
import datetime as dt
import decimal
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

import ordmix
from benchmarks.populations import styled
from ordmix._data.files.data_files import write_data
from ordmix._data.files.read import read_file
from ordmix._data.files.variables import Variable
from ordmix.exceptions import DataWarning
from tests.helpers import CASES

N = 40
FIT = "--items q0:q5 --covariance diagonal --starts 1"
TEXTS = ["", "NA", "02139", "+4412345", "1.10", "1.1", " a b", 'a "b", c', "x\r\ny", "\u65e5\u00e9"]
ENDINGS = ["csv", "xlsx", "sav", "dta", "parquet"]


def copy_with_clusters(source, target):
    """What was warned of."""
    with warnings.catch_warnings(action="ignore"):
        file = read_file(source)
    added = Variable(pd.Series(np.arange(len(file.frame)) % 3 + 1, name="cluster"), "The cluster")
    with warnings.catch_warnings(record=True, action="always") as said:
        write_data(file, [added], str(target))
    return " ".join(str(warning.message) for warning in said)


def drawn(rng, values, gap=np.nan):
    return [[*values, gap][k] for k in rng.integers(len(values) + 1, size=N)]


def make_sav(rng, path):
    columns = {
        "vote": drawn(rng, [1, 2, 8, 9]),
        "income": drawn(rng, [-7, -1, *rng.normal(900, 50, 9)]),
        "id": 1234567890123456.0 + np.arange(N),
        "cntry": drawn(rng, ["PL", "DE", "ZZ"], ""),
        "\u043f\u043e\u043b": drawn(rng, [0.5, 1.5]),
        "day": drawn(rng, 86400.0 * rng.integers(150_000, 160_000, 5)),
        "spent": drawn(rng, rng.uniform(0, 400_000, 5)),
        "note": drawn(rng, [*TEXTS, "long " * 99 + "text"], ""),
    }
    pyreadstat.write_sav(
        pd.DataFrame(columns),
        path,
        file_label="Wave 1",
        note=["Cleaned"],
        column_labels={"vote": "Did you vote?"},
        variable_value_labels={
            "vote": {1: "Yes", 2: "No", 8: "Missing", 9: "Missing"},
            "cntry": {"PL": "Poland", "DE": "Germany"},
            "\u043f\u043e\u043b": {0.5: "low", 1.5: "high"},
        },
        missing_ranges={"vote": [8, 9], "income": [{"lo": -9, "hi": -1}], "cntry": ["ZZ"]},
        variable_format={
            "day": "EDATE10",
            "spent": "TIME11.2",
            "income": "DOLLAR9.2",
            "id": "F16",
            "cntry": "A12",
        },
        variable_measure={"vote": "nominal", "income": "scale"},
        variable_display_width={"note": int(rng.integers(9, 60))},
    )


def make_dta(rng, path):
    columns = {
        "vote": pd.Series([*drawn(rng, [1, 2, "a", "z"])[3:], 1, "a", np.nan], dtype=object),
        "\u0432\u043e\u0437\u0440\u0430\u0441\u0442" * 4: drawn(rng, rng.normal(size=5)),
        "day": drawn(rng, rng.integers(-900, 22_000, 5)),
        "at": drawn(rng, rng.integers(0, 2 * 10**12, 5)),
        "note": drawn(rng, [*TEXTS, "long " * 999 + "text"], ""),
    }
    pyreadstat.write_dta(
        pd.DataFrame(columns),
        path,
        file_label="Wave 1",
        column_labels={"vote": "\u0432" * 80},
        variable_value_labels={"vote": {1: "Yes", 2: "No", "a": "Refused"}},
        missing_user_values={"vote": ["a", "z"]},
        variable_format={"day": "%tdDD/NN/CCYY", "at": "%tc", "vote": "%14.0g"},
    )


def make_csv(rng, path):
    pools = [TEXTS, ["02139", "10001"], ["1.10", "1.1", "NA"], ["1e3", " 7 ", "."], ['="007"']]
    with open(path, "w", encoding="utf-8", newline="") as file:
        rows = zip(range(N), *(drawn(rng, pool, "") for pool in pools), strict=True)
        csv.writer(file).writerows([["id", "note", "zip", "a  b ", "x", "x"], *rows])


def make_xlsx(rng, path):
    pools = {
        "0.0%": rng.random(4).tolist(),
        "00000": [2139, 10001],
        "dd/mm/yyyy": [dt.datetime(2020, 2, 24), dt.datetime(1999, 1, 2, 3, 4)],
        "[h]:mm": [dt.timedelta(hours=27, minutes=15), dt.timedelta(minutes=5)],
        "h:mm AM/PM": [dt.time(13, 29)],
        "General": [*(x for x in TEXTS if "\r" not in x), 3, 2.5, True, "-2 Disagree"],
    }
    book = openpyxl.Workbook()
    book.active.append(["id", *(f"column {x}" for x in "abcdef")])
    for row in zip(range(N), *(drawn(rng, x, None) for x in pools.values()), strict=True):
        book.active.append([None if x == "" else x for x in row])
        for cell, shown in zip(book.active[book.active.max_row][1:], pools, strict=True):
            cell.number_format = shown
    book.save(path)


def make_parquet(rng, path):
    columns = {
        "id": pa.array(drawn(rng, [2**60 + 1, 3], None)),
        "small": pa.array(drawn(rng, [1, 2], None), pa.int8()),
        "price": pa.array(drawn(rng, [decimal.Decimal("1.10")], None)),
        "picked": pa.array(drawn(rng, [[1, 2], [3]], None)),
        "wave": pa.array(drawn(rng, ["T2", "T1"], None)).dictionary_encode(),
        "at": pa.array(drawn(rng, [0, 10**9], None), pa.timestamp("ms", "Asia/Tokyo")),
        "spent": pa.array(drawn(rng, [5, 10**5], None), pa.duration("s")),
        "note": pa.array(drawn(rng, TEXTS, None)),
    }
    parquet.write_table(pa.table(columns).replace_schema_metadata({"owner": "us"}), path)


def contents(path):
    """A list for each column, and what the file says of itself, by other readers than ours."""
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(zip(*csv.reader(file), strict=True)), None
    if path.suffix == ".xlsx":
        columns = openpyxl.load_workbook(path).worksheets[0].iter_cols()
        return [[(cell.value, cell.number_format) for cell in cells] for cells in columns], None
    if path.suffix == ".parquet":
        table = parquet.read_table(path)
        columns = [(field, table[field.name].to_pylist()) for field in table.schema]
        return columns, table.schema.metadata[b"owner"]
    reader = getattr(pyreadstat, f"read_{path.suffix[1:]}")
    values, meta = reader(
        path, user_missing=True, disable_datetime_conversion=True, output_format="dict"
    )
    parts = [values, meta.column_names_to_labels, meta.variable_value_labels, meta.missing_ranges]
    parts += [meta.original_variable_types, meta.variable_measure, meta.variable_display_width]
    return [[x, *(part.get(x) for part in parts)] for x in values], (meta.file_label, meta.notes)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("ending", ENDINGS)
def test_in_the_same_format_everything_comes_back(tmp_path, ending, seed):
    source, target = tmp_path / f"in.{ending}", tmp_path / f"out.{ending}"
    globals()[f"make_{ending}"](np.random.default_rng(seed), source)
    assert copy_with_clusters(source, target) == ""
    (given, about), (found, about_too) = contents(source), contents(target)
    assert (found[:-1], about_too) == (given, about)


@pytest.mark.parametrize("target", ENDINGS)
@pytest.mark.parametrize("ending", ENDINGS)
def test_every_format_becomes_every_other(tmp_path, ending, target):
    globals()[f"make_{ending}"](np.random.default_rng(0), source := tmp_path / f"in.{ending}")
    copy_with_clusters(source, tmp_path / f"out.{target}")
    with warnings.catch_warnings(action="ignore"):
        given, found = ordmix.read(source), ordmix.read(tmp_path / f"out.{target}")
    assert found.shape == (N, given.shape[1] + 1)
    assert found["cluster"].tolist() == (np.arange(N) % 3 + 1).tolist()


def test_spss_to_stata_keeps_codes_and_dates_and_names_the_rest(tmp_path):
    make_sav(np.random.default_rng(0), tmp_path / "in.sav")
    said = copy_with_clusters(tmp_path / "in.sav", tmp_path / "out.dta")
    given = pyreadstat.read_sav(tmp_path / "in.sav", user_missing=True)[0]
    found, meta = pyreadstat.read_dta(tmp_path / "out.dta")
    same = ["cntry", "\u043f\u043e\u043b", "day", "id"]
    pd.testing.assert_frame_equal(found[same], given[same].replace("ZZ", ""))
    assert meta.variable_value_labels["vote"]["b"] == "Missing (9)"
    for words in ("codes of 'vote', 'income' (written as .a", "labels of 'cntry'", "'spent'"):
        assert words in said


@pytest.mark.parametrize("ending", ["xlsx", "sav", "dta", "parquet"])
def test_text_that_looks_like_numbers_stays_text(tmp_path, ending):
    (tmp_path / "in.csv").write_text(
        "zip,phone,part,x\n02139,+4412345,1.10,1.50\n10001,+1555123,1.1,NA"
    )
    copy_with_clusters(tmp_path / "in.csv", path := tmp_path / f"out.{ending}")
    readers = {"sav": pd.read_spss, "dta": pd.read_stata, "parquet": pd.read_parquet}
    found = readers.get(ending, lambda x: pd.read_excel(x, dtype=object, engine="openpyxl"))(path)
    assert found.iloc[0, :4].tolist() == ["02139", "+4412345", "1.10", 1.5]


def test_a_table_of_text_names_what_it_lacks(tmp_path):
    make_sav(np.random.default_rng(0), tmp_path / "in.sav")
    said = copy_with_clusters(tmp_path / "in.sav", tmp_path / "out.csv")
    assert "missing codes of 'vote', 'income', 'cntry' (written as gaps)" in said
    found = pd.read_csv(tmp_path / "out.csv", dtype=str)
    assert found["id"][0] == "1234567890123456"
    assert pd.to_timedelta(found["spent"]).max() > pd.Timedelta(days=1)


def test_our_own_csv_is_read_back(run):
    scale = ["-2 Disagree", "-1 Slightly disagree", "0 Neutral", "+1 Slightly agree", "+2 Agree"]
    styled(0, 200)[0].map(lambda k: scale[k - 1]).to_csv("in.csv", index=False)
    assert run(f"fit in.csv {FIT} --output out.csv --save m.json")[0] == 0
    assert run("predict m.json out.csv --output again.csv")[0] == 0
    again = ordmix.read("again.csv")
    assert again["ordmix_cluster"].tolist() == again["cluster"].tolist()
    pd.testing.assert_frame_equal(again.iloc[:, :12], ordmix.read("in.csv"))


@pytest.mark.parametrize(("ending", "separator"), [("txt", ","), ("tsv", "\t"), ("out", ",")])
def test_an_unknown_ending_gets_text(run, ending, separator):
    styled(0, 200)[0].to_csv("in.csv", index=False)
    status, _, err = run(f"fit in.csv {FIT} --output rows.{ending}")
    assert (status, "writes it as CSV" in err) == (0, ending != "tsv")
    assert pd.read_csv(f"rows.{ending}", sep=separator)["cluster"].nunique() == 2


def test_row_names_of_r_are_kept(tmp_path):
    import rdata

    frame = pd.DataFrame({"a": [1.0, 2.0]}, index=pd.Index(["ann", "bo"], dtype=object))
    rdata.write_rds(tmp_path / "in.rds", frame)
    assert ordmix.read(tmp_path / "in.rds").index.tolist() == ["ann", "bo"]
    copy_with_clusters(tmp_path / "in.rds", tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")["rownames"].tolist() == ["ann", "bo"]
    assert isinstance(ordmix.read(CASES / "r_data.rds").index, pd.RangeIndex)


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_old_stata_files_are_decoded(tmp_path, encoding, version):
    words = [
        "\u0441\u043e\u0433\u043b\u0430\u0441\u0435\u043d",
        "\u043d\u0435 \u0437\u043d\u0430\u044e",
    ]
    stored = [word.encode(encoding).decode("latin1") for word in words]
    frame = pd.DataFrame({"q": np.int8([1, 2]), "remark": ["X" * len(stored[0]), "ok"]})
    more = {"convert_strl": ["remark"]} if version == 117 else {}
    labels = {"q": dict(enumerate(stored, 1))}
    frame.to_stata(path := tmp_path / "a.dta", version=version, value_labels=labels, **more)
    path.write_bytes(path.read_bytes().replace(b"X" * len(stored[0]), words[0].encode(encoding)))
    found = ordmix.read(path, encoding=encoding)
    assert [*found["q"], found["remark"][0]] == [*words, words[0]]
    if encoding == "utf-8":
        pd.testing.assert_frame_equal(ordmix.read(path), found)
    else:
        with pytest.warns(DataWarning, match="read as cp1251"):
            pd.testing.assert_frame_equal(ordmix.read(path), found)


def test_a_control_character_in_a_comment_is_text(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"a,b\n1,pasted\x02text\n2,fine\n")
    assert ordmix.read(tmp_path / "a.csv")["b"][0] == "pasted\x02text"
