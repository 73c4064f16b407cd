"""Files as people save them."""

import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ordmix
from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataError, DataWarning, MissingExtraError
from tests.helpers import AGREEMENT, as_text

CLEAN = pd.DataFrame(
    {
        "id": range(101, 113),
        "qualité": [1, 2, 3, 1, 2, 3, 3, 3, 2, 1, 1, 2],
        "pain": ["None", "Mild", "Severe, lasting", "None"] * 3,
        "weight": [0.5, 1.25, 2.0, np.nan] * 3,
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read_bytes(content, **options):
        path = tmp_path / "survey.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ordmix.read(path, **options)

    return read_bytes


SILENT = {
    "plain": TEXT,
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "separator hint": "sep=|\n" + CLEAN.to_csv(index=False, sep="|"),
    "titles": "Staff survey,,,\nExported:,today\n\n" + TEXT,
    "blank lines": "\n" + TEXT.replace("\n", "\n\n") + ",,,\n,,,\n",
    "stray spaces": CLEAN.to_csv(index=False, sep=";", quoting=1).replace(";", " ; "),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "r": CLEAN.to_csv(index=False, na_rep="NA"),
    "lines in one cell": pd.Series(TEXT.splitlines()).to_csv(index=False, header=False),
    "gzip": gzip.compress(TEXT.encode()),
}
ANNOUNCED = {
    "cp1252": TEXT.encode("cp1252"),
    "question texts": f"{HEADER}\nResponse ID,How good was it?,Any pain?,Weight\n{BODY}",
    "qualtrics": f"{HEADER}\nResponse ID,How good?,Pain?,W\n"
    + ",".join(['"{""ImportId"":""QID1""}"'] * 4)
    + f"\n{BODY}",
    "footer": f"{TEXT}\nSource: our office\n",
    "repeated header": TEXT.replace("105,", f"{HEADER}\n105,"),
    "empty row": TEXT.replace("105,", ",,,\n105,"),
}


@pytest.mark.parametrize("form", SILENT)
def test_ordinary_forms_give_the_clean_frame(read, form):
    pd.testing.assert_frame_equal(read(SILENT[form]), CLEAN)


@pytest.mark.parametrize("form", ANNOUNCED)
def test_guesses_give_the_clean_frame_and_a_warning(read, form):
    with pytest.warns(DataWarning):
        pd.testing.assert_frame_equal(read(ANNOUNCED[form]), CLEAN)


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1251", ["полностью согласен", "затрудняюсь ответить", "совсем нет"]),
        ("cp1250", ["całkowicie się zgadzam", "raczej się nie zgadzam", "trudno powiedzieć"]),
        ("cp1252", ["Très satisfait", "Plutôt déçu", "Größer"]),
    ],
)
def test_code_pages(read, encoding, labels):
    frame = pd.DataFrame({"a": labels * 4, "b": range(12)})
    with pytest.warns(DataWarning, match="not UTF-8"):
        pd.testing.assert_frame_equal(read(frame.to_csv(index=False).encode(encoding)), frame)


@given(
    st.lists(
        st.lists(st.sampled_from([*AGREEMENT, "None", "N/A"]), min_size=3, max_size=3),
        min_size=1,
        max_size=12,
    ),
    st.sampled_from(",;\t"),
)
def test_no_respondent_is_taken_for_a_header_or_a_footer(tmp_path_factory, rows, separator):
    frame = pd.DataFrame(rows, columns=["a", "b", "c"])
    path = tmp_path_factory.mktemp("any") / "survey.csv"
    frame.to_csv(path, index=False, sep=separator)
    pd.testing.assert_frame_equal(ordmix.read(path), frame)


def test_rows_that_could_be_lost_are_kept(read):
    with pytest.warns(DataWarning, match="no header"):
        assert read("1,2,2\n2,1,1\n1,1,2\n").shape == (3, 3)
    assert read("a,b\n1,\n,\n,2\n2,1\n").isna().all(axis=1).tolist() == [False, True, False, False]
    assert read('"a" "b"\n"1" 2 3\n"2" 2 1\n"3" 1 3\n'.replace(" ", ",")).columns.tolist() == [
        "column1",
        "a",
        "b",
    ]
    with pytest.warns(DataWarning, match="fewer cells"):
        assert len(read(TEXT + "113,2")) == 13


def test_thousands_are_read_or_asked_about(read):
    assert read('a,count\n1,"1,060"\n2,75\n')["count"].tolist() == [1060, 75]
    assert read("a;count\n1;1.060\n2;75\n", decimal=",")["count"].tolist() == [1060, 75]
    with pytest.raises(DataError, match=r"'1\.060'.*decimal="):
        read("a;count\n1;1.060\n2;75\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (TEXT + "1,2,3,4,5\n", "Row 14 has 5 cells"),
        (TEXT + '1,2,"None\n2,2,Mild\n', "Row 14 .* quotation mark"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "Parquet"),
        (b"$FL2 cut short", "SPSS"),
    ],
)
def test_unreadable_files_name_their_cause(read, content, message):
    with pytest.raises(DataError, match=f"survey.csv.*{message}"):
        read(content)


def test_workbooks(tmp_path):
    path, book = tmp_path / "survey.xlsx", openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Answers")
    for row in [
        ["Staff survey"],
        [],
        [None, *CLEAN],
        *([None, *(None if pd.isna(cell) else cell for cell in row)] for row in CLEAN.to_numpy()),
    ]:
        sheet.append(row)
    book.save(path)
    pd.testing.assert_frame_equal(ordmix.read(path, sheet="Answers"), CLEAN)
    with pytest.warns(DataWarning, match="'Answers', was read"):
        pd.testing.assert_frame_equal(ordmix.read(path), CLEAN)
    with pytest.raises(DataError, match="Did you mean 'Answers'"):
        ordmix.read(path, sheet="answer")


def test_codes_text_spss_stata_and_parquet_give_one_fit(tmp_path, answers):
    codes = answers.astype(float).mask(
        (answers.index % 40 == 0)[:, None] & (answers.columns == "x2")
    )
    # Labels that no rating scale orders, so that only the codes can.
    labels = {item: dict(enumerate(["zero", "b", "a", "d", "c"], 1)) for item in codes}
    labels["x3"] = {1: "lowest", 5: "highest"}
    codes.to_csv(tmp_path / "codes.csv", index=False)
    as_text(answers).mask(codes.isna()).to_csv(tmp_path / "text.csv", index=False)
    codes.to_parquet(tmp_path / "codes.parquet")
    declared = {item: {**texts, 9: "Don't know"} for item, texts in labels.items()}
    pyreadstat.write_sav(
        codes.fillna(9),
        str(tmp_path / "a.sav"),
        variable_value_labels=declared,
        missing_ranges={item: [9] for item in codes},
    )
    codes.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    expected = OrdinalMixtureModel(codes).fit(n_starts=3)
    for path in tmp_path.iterdir():
        results = OrdinalMixtureModel(ordmix.read(path)).fit(n_starts=3)
        np.testing.assert_array_equal(results.params, expected.params)
        assert results.notes == expected.notes
    assert ordmix.read(tmp_path / "a.sav")["x3"].cat.categories.tolist() == [
        "lowest",
        "2",
        "3",
        "4",
        "highest",
    ]


def test_a_missing_reader_gives_the_command_that_installs_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(MissingExtraError, match="pip install pyreadstat"):
        read(b"$FL2")
