"""Titles, units and second header rows never become respondents, whatever the separator."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ordmix
from ordmix.exceptions import DataWarning

ANSWERS = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (60, 4)), columns=list("abcd"))


@given(
    separator=st.sampled_from(",;\t|"),
    titles=st.sampled_from([[], ["Staff survey"], ["Staff survey", "", "Exported on Monday"]]),
    units=st.sampled_from([None, ["-"] * 4, ["points", "-", "points", "years"]]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_file_as_people_save_it_reads_as_a_clean_one(
    tmp_path_factory, separator, titles, units, encoding
):
    header, *rows = ANSWERS.to_csv(index=False, sep=separator).splitlines()
    lines = [*titles, header, *([separator.join(units)] if units else []), *rows]
    path = tmp_path_factory.mktemp("saved") / "survey.csv"
    path.write_text("\n".join(lines), encoding)
    with warnings.catch_warnings(record=True, action="always") as caught:
        frame = ordmix.read(path)
    pd.testing.assert_frame_equal(frame, ANSWERS)
    assert bool(caught) == bool(units)


def test_options_under_repeated_names_are_a_second_header(tmp_path):
    first = "ID,Sent,Mode,How often do you,,,,Size"
    second = "ID,Sent,Mode,read,write,count,,Size"
    rows = [f"{k},May,web,{a},{b},{c},,{d}" for k, (a, b, c, d) in enumerate(ANSWERS.to_numpy())]
    (tmp_path / "s.csv").write_text("\n".join([first, second, *rows]))
    with pytest.warns(DataWarning, match="two header rows"):
        frame = ordmix.read(tmp_path / "s.csv")
    assert frame["How often do you - write"].tolist() == ANSWERS["b"].tolist()
