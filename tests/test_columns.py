"""Survey files as they come: the right columns, codes and orders, or a plain word."""

import ast
import datetime
import decimal
import gzip
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
from pyarrow import parquet

import ordmix
from benchmarks.populations import styled
from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataError, DataWarning
from tests.helpers import AGREEMENT, as_text

CASES = Path(__file__).parent / "fixtures" / "cases"


def case(name):
    return ordmix.read(CASES / name)


def items_of(data):
    table = ordmix.inspect(data)
    return table.index[table["role"] == "item"].tolist()


def test_gaps_in_stata_integers_keep_their_labels():
    frame = case("extended-missing.dta")
    assert frame["q1"].cat.categories.tolist() == ["a lot", "a little", "none"]
    assert frame["q1"].isna().sum() == 28


@pytest.mark.parametrize("name", ["labelled-missing-code.sav", "zipped-spss.zip"])
def test_a_code_works_as_its_label_does(name):
    frame = case(name)
    with pytest.warns(DataWarning, match=r"missing_values=\[-9\]") as found:
        OrdinalMixtureModel(frame)
    assert len(found) == 1
    for missing in (-9, "Item nonresponse"):
        assert OrdinalMixtureModel(frame, missing_values=missing).levels["q1"] == AGREEMENT
    with pytest.warns(DataWarning, match="-8, which matches no answer"):
        OrdinalMixtureModel(frame, missing_values=[-9, -8])


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("zero-is-no-answer.tsv", r"missing_values=\[0\]"),
        ("code-beyond-the-end.csv", r"missing_values=\['8'\]"),
        ("codes-out-of-order.sav", r"'q3' .* levels=\{'q3': \['Strongly disagree'"),
    ],
)
def test_doubtful_codes_get_one_warning_whose_advice_works(name, advice):
    with pytest.warns(DataWarning, match=advice) as found:
        OrdinalMixtureModel(case(name))
    assert len(found) == 1
    options = eval(f"dict({str(found[0].message).rpartition('pass ')[2][:-1]})")
    assert (
        len({str(levels) for levels in OrdinalMixtureModel(case(name), **options).levels.values()})
        == 1
    )


@pytest.mark.parametrize("code", [0, 6])
def test_an_end_that_does_not_behave_as_one_is_offered_as_missing(code):
    frame = styled(0, 1000)[0]
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.05, code)
    with pytest.warns(DataWarning, match=rf"missing_values=\[{code}\]"):
        OrdinalMixtureModel(frame)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("cuts", "lowest"),
    [
        (np.linspace(-2.6, 1.6, 10), 0),
        ([0.3, 1, 1.6], 0),
        ([-2.3, -1.2, 0, 1], 0),
        ([-1.9, -0.3], 0),
        ([0.4, 1.3], 0),
        ([-0.5, 1.4], 1),
        ([-2, -1, -0.5, 0, 0.4, 0.8, 1.2, 1.7], -1),
        ([0.2], 0),
        ([-2, -0.8, 0.3, 1.2], -2),
    ],
)
def test_clean_scales_get_no_warning(cuts, lowest, seed):
    rng = np.random.default_rng(seed)
    latent = 0.7 * rng.normal(size=(800, 1)) + 0.7 * rng.normal(size=(800, 8))
    frame = pd.DataFrame(np.digitize(latent, cuts) + lowest).add_prefix("q")
    assert OrdinalMixtureModel(frame, 1).levels["q0"][0] == lowest
    assert items_of(frame) == list(frame)
    assert not ordmix.inspect(frame)["missing_values"].sum()


def test_lists_of_choices_stay_text(tmp_path):
    assert "1,2" in case("select-all.csv")["channels"].tolist()
    (tmp_path / "a.csv").write_text('a,b,c\n"1,2","1,060","1,5"\n3,75,"2,5"\n"1,3",8,3\n')
    with pytest.warns(DataWarning, match="decimal mark was taken"):
        assert ordmix.read(tmp_path / "a.csv").iloc[0].tolist() == ["1,2", 1060, 1.5]


def test_background_and_metadata_are_not_items():
    table = ordmix.inspect(CASES / "background-columns.csv")
    assert table["role"].tolist() == ["other"] * 2 + ["item"] * 4 + ["background"] * 4
    assert table["reason"].all()
    frame = case("nominal-and-count.sav")
    assert items_of(frame) == ["q1", "q2", "q3", "q4", "q5"]
    with pytest.raises(DataError, match=r"declares it nominal.*nominal=\['party'\]"):
        OrdinalMixtureModel(frame.drop(columns="children"))
    results = OrdinalMixtureModel.from_formula(
        "q1 + q2 + q3 + q4 ~ children", frame, covariance="diagonal"
    ).fit()
    assert results.membership().params.index.tolist() == ["Intercept", "children"]


@pytest.mark.parametrize(
    "names",
    [
        ["Status", "Duration (in seconds)", "Q5_Click Count", "DistributionChannel"],
        ["Collector ID", "Custom Data 1"],
        ["lastpage", "startlanguage", "seed"],
        ["record_id", "redcap_event_name", "mood_complete"],
    ],
)
def test_platforms_metadata_is_known_even_on_the_items_scale(answers, names):
    frame = answers.assign(
        **dict.fromkeys(names, answers["x1"].to_numpy()[::-1]), pweight=answers["x2"] / 3
    )
    assert ordmix.inspect(frame)["role"].tolist() == ["item"] * 5 + ["other"] * len(names) + [
        "weight"
    ]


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


def test_evident_orders_and_midpoints():
    with pytest.raises(DataError, match=r"pass missing_values=\['-99'\]\.$"):
        OrdinalMixtureModel(case("evident-orders.csv"))
    levels = OrdinalMixtureModel(case("evident-orders.csv"), missing_values=-99).levels
    assert [(order[0], order[-1]) for order in levels.values()] == [
        ("A1", "A5"),
        ("Unchecked", "Checked"),
        ("Not at all likely", "Extremely likely"),
        ("Strongly disagree (1)", "Strongly agree (5)"),
        ("Disagree", "Strongly agree"),
    ]
    assert len(OrdinalMixtureModel(case("dotted-midpoints.sav")).levels["q1"]) == 5
    declared = pd.CategoricalDtype(["No", "Not sure", "Yes"], ordered=True)
    frame = as_text(styled(0, 100)[0].iloc[:, :3].clip(2, 4) - 1, declared.categories).astype(
        declared
    )
    assert OrdinalMixtureModel(frame, 1).levels["q0"] == ["No", "Not sure", "Yes"]


@pytest.mark.parametrize(
    ("scale", "blank"),
    [
        (
            (
                "Very unfairly; Somewhat unfairly; Neither fairly nor unfairly; Somewhat fairly; "
                "Very fairly"
            ),
            "Never been (N/A)",
        ),
        (
            (
                "Totalmente en desacuerdo; En desacuerdo; Ni de acuerdo ni en desacuerdo; De "
                "acuerdo; Totalmente de acuerdo"
            ),
            "NS/NC",
        ),
        ("Muy insatisfecho/a; Insatisfecho/a; Neutral; Satisfecho/a; Muy satisfecho/a", "No sabe"),
        (
            (
                "Pas du tout d\u2019accord; Plutôt pas d'accord; Ni d'accord ni pas d'accord; "
                "Plutôt d'accord; Tout à fait d'accord"
            ),
            "Ne sait pas",
        ),
        ("Jamais; Rarement; Parfois; Souvent; Toujours", "Sans opinion"),
        (
            (
                "Stimme überhaupt nicht zu; Stimme eher nicht zu; Teils/teils; Stimme eher zu; "
                "Stimme voll und ganz zu"
            ),
            "Weiß nicht",
        ),
        (
            "Sehr unzufrieden; Eher unzufrieden; Weder noch; Eher zufrieden; Sehr zufrieden",
            "Keine Angabe",
        ),
        (
            (
                "Discordo totalmente; Discordo; Não concordo nem discordo; Concordo; Concordo "
                "totalmente"
            ),
            "Não sei",
        ),
        ("Nunca; Raramente; Às vezes; Frequentemente; Sempre", "Prefiro não responder"),
        (
            (
                "Per niente d'accordo; Poco d'accordo; Abbastanza d'accordo; Molto d'accordo; Del "
                "tutto d'accordo"
            ),
            "Non so",
        ),
        (
            (
                "Molto insoddisfatto; Insoddisfatto; Né soddisfatto né insoddisfatto; Soddisfatto; "
                "Molto soddisfatto"
            ),
            "Non risponde",
        ),
    ],
)
def test_scales_and_non_answers_in_six_languages(answers, scale, blank):
    frame = as_text(answers, scale.split("; "))
    frame.iloc[:9, 1] = blank
    found = ordmix.inspect(frame).loc["x2"]
    assert (found["levels"], found["missing_values"]) == (scale.split("; "), [blank])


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


def test_questions_are_shown_and_a_stem_only_once():
    frame = case("question-texts.sav")
    results = OrdinalMixtureModel(frame.drop(columns="years"), covariance="diagonal").fit()
    assert "v1: Satisfaction with the town library" in str(results.summary())
    assert "library" in results.plot_profiles().axes[0].get_title()
    text = str(OrdinalMixtureModel(case("long-stem.csv"), covariance="diagonal").fit().summary())
    assert text.count("Below are several things") == 1
    assert "\nBenches " in text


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
    words.join(as_text(frame.iloc[:, 6:] // 2 + 1, ["meh", "fine", "ace"])).to_csv(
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
    assert ordmix.load("m.json").model.levels["q0"] == [
        "oodles",
        "heaps",
        "middling",
        "dribs",
        "zilch",
    ]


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
    pd.concat(parts, axis=1).to_csv("wide.csv", index=False)
    status, _, err = run("analyze wide.csv")
    assert status == 2
    assert "d0:d39: 40 items" in err
    assert err.endswith("pass --items a0:a39.\n")


@pytest.mark.parametrize(
    ("scale", "missing"),
    [(["Somewhat relevant", "Very relevant"], []), (["Disagree", "Agree"], ["Not relevant"])],
)
def test_not_relevant_is_an_answer_only_on_a_scale_of_relevance(scale, missing):
    codes = np.random.default_rng(0).integers(3, size=(200, 4))
    found = ordmix.inspect(pd.DataFrame(np.array(["Not relevant", *scale])[codes]).add_prefix("q"))
    assert found.loc["q0", "missing_values"] == missing
    assert found.loc["q0", "levels"] == ["Not relevant"] * (not missing) + scale


def test_advised_levels_leave_a_neighbouring_scale_alone(run):
    frame, middle = styled(0, 600, 0)[0], ["Rarely", "Sometimes", "Often"]
    odd = ["Not open to it", "Open to it", *middle]
    as_text(frame.iloc[:, :6], odd).join(
        as_text(frame[["q6"]], ["Never", *middle, "Always"])
    ).to_csv("a.csv", index=False)
    command = "fit a.csv --covariance diagonal --save m.json "
    assert run(command + re.search(r"pass (--.*)\.$", run(command)[2])[1])[0] == 0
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


@pytest.mark.parametrize(("code", "rate"), [(0, 0.004), (3, 0.06), (-1, 0.7)])
def test_a_code_beside_two_answers_is_offered_as_missing(code, rate):
    frame = (styled(0, 1000)[0] > 3) + 1
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < rate, code)
    with pytest.warns(DataWarning, match=rf"missing_values=\[{code}\]"):
        OrdinalMixtureModel(frame)


def test_a_common_negative_code_does_not_cast_doubt_on_the_scales_top():
    frame, chances = styled(0, 1000)[0], np.random.default_rng(1).random((1000, 12))
    with pytest.warns(DataWarning, match=r"missing_values=\[-1, 0\]"):
        OrdinalMixtureModel(frame.mask(chances < 0.8, -1).mask(chances < 0.001, 0))


def test_two_batteries_codes_get_one_warning_that_spares_each_others_answers():
    frame, gaps = styled(0, 1000)[0], np.random.default_rng(1).random((1000, 6)) < 0.05
    first = frame.iloc[:, :6].mask(gaps, 9).add_prefix("a")
    second = (frame.iloc[:, 6:] * 2 - (frame.iloc[:, :6].to_numpy() > 3)).mask(gaps, 99)
    both = first.join(second)
    with pytest.warns(DataWarning) as caught:
        OrdinalMixtureModel(both)
    (warning,) = caught
    advice = ast.literal_eval(re.search(r"missing_values=(.*)\.$", str(warning.message))[1])
    levels = OrdinalMixtureModel(both, missing_values=advice).levels
    assert [levels["aq0"], levels["q6"]] == [[*range(1, 6)], [*range(1, 11)]]


def test_advice_spares_a_labelled_answer_with_the_same_code(tmp_path):
    frame = styled(0, 400)[0]
    frame = (frame.iloc[:, :4].add_prefix("a") + 5).join(frame.iloc[:, 4:8].replace(3, 9))
    labels = {
        name: {k: f"step {'vwxyz'[k - 6]}" for k in range(6, 11)} for name in frame.columns[:4]
    }
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels)
    with pytest.warns(DataWarning, match=r"missing_values=\{'q4': \[9\]"):
        OrdinalMixtureModel(ordmix.read(tmp_path / "a.sav").replace({"q4": {4: 3, 5: 4}}))


def test_items_with_their_timings_between_them_are_a_battery():
    frame, rng, columns = styled(0, 300)[0], np.random.default_rng(0), {}
    positions = rng.permuted(np.tile(np.arange(1, 11), (300, 1)), axis=1)
    for k in range(10):
        columns |= {f"Q{k}A": frame[f"q{k}"], f"Q{k}I": positions[:, k], f"Q{k}E": rng.random(300)}
    others = (frame.iloc[:, 6:] > 3).astype(int).add_prefix("yes")
    found = items_of(pd.DataFrame(columns).join(others))
    assert found == [*(f"Q{k}A" for k in range(10)), *others]


def test_many_repeated_items_get_one_warning():
    frame = styled(0, 300)[0]
    with pytest.warns(DataWarning, match="identical.*11 more pairs") as caught:
        OrdinalMixtureModel(frame.join(frame.add_prefix("copy ")))
    assert len(caught) == 1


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


def test_the_table_of_inspect_is_a_codebook_too():
    frame = styled(0, 300)[0].iloc[:, :6].assign(weight=np.linspace(0.5, 2, 300))
    book = ordmix.inspect(frame)
    book.loc["q5", "role"], book.at["q0", "missing_values"] = "background", [5]
    book.at["q0", "levels"] = [4, 3, 2, 1]
    with pytest.warns(DataWarning, match="'weight' is the sampling weight"):
        found = ordmix.analyze(frame, 2, codebook=book)
    by_hand = OrdinalMixtureModel(
        frame.drop(columns="q5"),
        weights="weight",
        levels={"q0": [4, 3, 2, 1]},
        missing_values={"q0": [5]},
    )
    assert found.best.model.levels == by_hand.levels
    assert found.continuum.llf == pytest.approx(ordmix.analyze(by_hand, 2).continuum.llf)
    with pytest.raises(TypeError, match="codebook must be"):
        ordmix.analyze(frame, codebook={"q5": "background"})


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
    assert re.search(r"income mean \d\d,\d{3} \u00b1 \d+,\d{3}", text)
    assert "time1 mean" not in text
