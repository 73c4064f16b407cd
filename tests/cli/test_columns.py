"""Choosing and correcting columns from a shell."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import ordmix
from benchmarks.populations import styled
from tests.helpers import AGREEMENT, CASES, as_text


def test_the_command_says_its_items_first_and_marks_rows_without_answers(run):
    status, _, err = run(f"fit {CASES / 'background-columns.csv'} --covariance diagonal")
    assert (status, err.splitlines()[0]) == (0, "Using 4 items: q1, q2, q3, q4.")
    assert "should take a few seconds" in err
    assert (
        run(f"analyze {CASES / 'rows-without-answers.csv'} --output rows.csv --clusters 2")[0] == 0
    )
    rows = pd.read_csv("rows.csv")
    assert rows.columns[-1] == "n_answers"
    assert rows["cluster"].isna().equals(rows["n_answers"] == 0)
    assert rows["cluster"].isna().any()


def test_all_problems_come_in_one_message_whose_advice_works(run):
    frame = styled(0, 600, 0)[0]
    words = as_text(frame.iloc[:, :6], ["zilch", "dribs", "middling", "heaps", "oodles"])
    words.iloc[:20, 0] = "Don't know"
    words.join(as_text(frame.iloc[:, 6:], ["ugh", "meh", "fine", "ace", "wow"])).to_csv(
        "a.csv", index=False
    )
    status, _, err = run("fit a.csv --covariance diagonal --save m.json")
    assert (status, err.count("error:"), err.count("no evident order")) == (2, 1, 2)
    assert "=[" not in err
    assert (
        run(
            "fit a.csv --covariance diagonal --save m.json " + re.search(r"pass (--.*)\.$", err)[1]
        )[0]
        == 0
    )
    assert "--nominal q0:q11" in err
    assert {"oodles", "zilch"} < set(ordmix.load("m.json").model.levels["q0"])


def test_one_edit_of_the_codebook_settles_a_file(run):
    shutil.copy(CASES / "shared-scale.csv", "a.csv")
    assert run("inspect a.csv --codebook book.csv")[0] == 0
    book = pd.read_csv("book.csv", index_col="column")
    book.loc["park5", "role"], book.loc["park4", "kind"] = "background", "nominal"
    book.to_csv("book.csv", sep=";")
    assert (
        run("fit a.csv --codebook book.csv --covariance diagonal --save m.json --outcomes park5")[0]
        == 0
    )
    results = ordmix.load("m.json")
    assert results.model.levels["park1"] == [
        "Very unfavorably",
        "Somewhat unfavorably",
        "Somewhat favorably",
        "Very favorably",
    ]
    assert results.relevance.index.tolist() == ["park1", "park2", "park3"]
    assert run("predict m.json a.csv --codebook book.csv")[0] == 0


def test_ranges_patterns_a_stored_index_and_follow_up_flags(run):
    frame, clusters, _ = styled(0, 500)
    frame = frame.assign(member=clusters, spend=clusters + frame["q11"]).set_axis(
        pd.Index(np.arange(500) * 7, name="key")
    )
    frame.to_parquet("a.parquet")
    line = (
        "fit a.parquet --items q0:q3 'q1?' --factors 1 --response-style --covariates q4 --outcomes "
        "spend,member"
    )
    status, out, err = run(f"{line} --output rows.csv --report r.html")
    assert (status, err.splitlines()[0]) == (0, "Using 6 items: q0, q1, q2, q3, q10, q11.")
    assert pd.read_csv("rows.csv")["key"].tolist() == frame.index.tolist()
    report = Path("r.html").read_text(encoding="utf-8")
    assert all(
        words in text
        for words in ("Membership against", "Outcomes by cluster")
        for text in (out, report)
    )
    assert "--factors 1" in report


def test_hundreds_of_columns_get_a_list_of_batteries(run):
    rng = np.random.default_rng(0)
    parts = [
        pd.DataFrame(rng.integers(1, size, (60, 40))).add_prefix(name)
        for name, size in zip("abcde", (4, 5, 6, 8, 6), strict=True)
    ]
    trait = rng.normal(size=(60, 1))
    parts[3][:] = np.clip(np.rint(4 + 1.5 * trait + rng.normal(size=(60, 40))), 1, 7).astype(int)
    pd.concat(parts, axis=1).to_csv("wide.csv", index=False)
    status, _, err = run("analyze wide.csv")
    assert status == 2
    assert "d0:d39: 40 items" in err
    assert err.endswith("pass --items d0:d39.\n")


def test_given_levels_leave_a_neighbouring_scale_alone(run):
    frame, middle = styled(0, 600, 0)[0], ["Rarely", "Sometimes", "Often"]
    odd = ["Not open to it", "Open to it", *middle]
    as_text(frame.iloc[:, :6], odd).join(
        as_text(frame[["q6"]], ["Never", *middle, "Always"])
    ).to_csv("a.csv", index=False)
    command = "fit a.csv --covariance diagonal --save m.json "
    assert run(command + f"--levels '{','.join(odd)}'")[0] == 0
    levels = ordmix.load("m.json").model.levels
    assert (levels["q0"], levels["q6"]) == (odd, ["Never", *middle, "Always"])


def test_a_siblings_missing_code_is_not_reported_as_misspelt(run):
    frame = styled(0, 300, 0)[0].astype(object)
    frame.iloc[:9, 0] = "Prefer not to say"
    frame.to_csv("a.csv", index=False)
    status, _, err = run("analyze a.csv --items q6:q9")
    assert (status, "Prefer" in err) == (0, False)


def test_labelled_variables_without_a_common_scale_get_a_word(run):
    codes = styled(0, 200, 0)[0].iloc[:, :7].set_axis(list("abcdefg"), axis=1)
    labels = {name: {k: f"{name} choice {'vwxyz'[k - 1]}" for k in range(1, 6)} for name in codes}
    pyreadstat.write_sav(codes, "a.sav", variable_value_labels=labels)
    assert "share no rating scale" in run("fit a.sav --clusters 1")[2]
    assert "share no rating scale" not in run("fit a.sav --clusters 1 --items a:d")[2]


def test_a_file_without_ratings_gets_a_plain_word(run):
    answers = as_text(styled(0, 200)[0].iloc[:, :3])
    boxes = {
        f"{name} - {word}": answers[name].where(answers[name] == word)
        for name in answers
        for word in AGREEMENT
    }
    pd.DataFrame({"id": range(200), **boxes}).to_csv("boxes.csv", index=False)
    status, _, err = run("analyze boxes.csv")
    assert (status, "a column for each answer choice" in err) == (2, True)
    rng = np.random.default_rng(0)
    facts = {
        name: rng.integers(1, most, 200)
        for name, most in [("gender", 3), ("education", 5), ("age", 70)]
    }
    pd.DataFrame(facts).to_csv("facts.csv", index=False)
    assert "background facts" in run("fit facts.csv --clusters 1")[2]


def test_coded_background_is_shown_as_shares_and_a_measurement_as_a_mean(run):
    frame, clusters, _ = styled(0, 400)
    region = np.where(np.arange(400) % 7, 10 * clusters, np.nan)
    timings = pd.DataFrame(np.random.default_rng(0).exponential(5e3, (400, 25))).add_prefix("time")
    facts = {"region": region, "age": 20 + np.arange(400) % 50, "income": 9 * timings["time0"]}
    frame.join(timings).assign(**facts).to_csv("a.csv", index=False)
    assert run("fit a.csv --covariance diagonal --report r.html")[0] == 0
    text = " ".join(re.sub("<[^>]*>", " ", Path("r.html").read_text()).split())
    assert re.search(r"region 1?0 -?\d+%", text)
    assert "age mean" in text
    assert re.search(r"income mean \d\d,\d{3} \u00b1 \d{4}", text)
    assert "time1 mean" not in text
