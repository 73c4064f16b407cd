"""Word reports: their numbers, their layout, and users' text."""

import re
import shutil
import subprocess
import sys
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ordmix
from benchmarks.structures import MEDIATION, mediation, trial
from ordmix import OrdinalMixtureModel
from ordmix._report.render import TextTable, pvalue_text
from ordmix._report.word_tables import apa_pvalue, table_blocks
from ordmix.exceptions import MissingExtraError, OrdmixWarning

HOSTILE = '<w:p/>&amp; {PAGE} \x13 DDEAUTO x \x15 \x00\x0b 满意度 رضا $x^$ "q"'


def tables_of(path):
    """Each table's cells by its title, with any further blocks' columns joined on."""
    document = docx.Document(path)
    tables = {}
    for part in document.iter_inner_content():
        if isinstance(part, docx.table.Table):
            cells = pd.DataFrame([[c.text for c in row.cells] for row in part.rows])
            title = next(reversed(tables))
            tables[title] = pd.concat([tables[title], cells], axis=1, ignore_index=True)
        elif part.style.name == "Exhibit Title":
            tables.pop(part.text, None)
            tables[part.text] = pd.DataFrame()
    return {title: x.iloc[1:].set_axis(x.iloc[0], axis=1) for title, x in tables.items() if len(x)}


def text_of(path):
    return "\n".join(x.text or "" for x in docx.Document(path).element.body.xpath("//w:t"))


@pytest.fixture(scope="module")
def structural():
    return OrdinalMixtureModel(mediation(1, 500), 1, factors=MEDIATION).fit()


@pytest.fixture(scope="module")
def classes():
    biopsy = ordmix.datasets.load_biopsy()
    ratings = biopsy.iloc[:, :5].gt(3).replace({False: "no", True: "yes"})
    return ordmix.select(ratings, [1, 2], nominal=True, criterion="bic", n_starts=3), biopsy


def test_a_scale_papers_numbers_are_the_results(structural, tmp_path):
    structural.report(path := tmp_path / "paper.docx")
    tables = tables_of(path)
    shown = tables["Regressions, with 95% intervals"]
    expected = structural.estimates("regressions").iloc[:-1]
    for heading, name in (("Estimate", "estimate"), ("SE", "se"), ("Standardised", "standardised")):
        np.testing.assert_allclose(shown[heading].astype(float), expected[name], atol=5.1e-4)
    assert shown["p"].eq("< .001").tolist() == expected["pvalue"].lt(0.001).tolist()
    means = tables["Item statistics"]["Mean"].astype(float)
    np.testing.assert_allclose(means, structural.item_statistics["mean"], atol=5.1e-3)
    text = text_of(path)
    assert "Savalei, V. (2021)" in text
    assert not re.search(r"0\.0000|pvalue|\bhits\b", text)
    numbers = re.findall(
        r"^Table (\d+)$", "\n".join(x.text for x in docx.Document(path).paragraphs), re.M
    )
    assert list(map(int, numbers)) == list(range(1, len(numbers) + 1))
    assert len(docx.Document(path).inline_shapes) == 3  # the paths, the information, the scores


def test_a_latent_class_papers_numbers_are_the_results(classes, tmp_path):
    selection, biopsy = classes
    selection.report(path := tmp_path / "paper.docx", background=biopsy[["diagnosis"]])
    tables = tables_of(path)
    enumeration = tables["Model selection by the lowest BIC, N = 699"]
    np.testing.assert_allclose(enumeration["BIC"].astype(float), selection.table["bic"], atol=0.051)
    shares = tables["Shares, with 95% intervals"]["Estimate"].astype(float)
    np.testing.assert_allclose(shares, selection.best.shares, atol=5.1e-4)
    expected = selection.best.outcomes(biopsy[["diagnosis"]]).estimates()["estimate"]
    assert tables["Who is in Cluster 2"].iloc[0, :3].tolist() == [
        "diagnosis",
        "malignant",
        f"{expected['diagnosis', 'malignant', 2]:.0%}",
    ]
    assert "discriminative" not in text_of(path)


def test_every_summary_can_be_written(classes, tmp_path):
    selection, biopsy = classes
    effects = selection.best.membership("mitoses", biopsy[["mitoses"]])
    effects.report(tmp_path / "m.docx", title="Covariates")
    assert f"{effects.odds_ratios.iloc[-1, 0]:.3f}" in text_of(tmp_path / "m.docx")
    effects.report(tmp_path / "m.html", title="<i>")
    assert "<h1>&lt;i&gt;</h1>" in (tmp_path / "m.html").read_text()


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")
def test_users_text_stays_text(classes, tmp_path):
    answers = classes[1].iloc[:, :4].clip(upper=4).rename(columns={"cell_size": HOSTILE})
    results = OrdinalMixtureModel(answers, 2, covariance="diagonal").fit(n_starts=2)
    results.named(["$a_b$ 满", "=1+1"]).report(path := tmp_path / "r.docx", title=HOSTILE)
    safe = " ".join(HOSTILE.split()).translate(dict.fromkeys([0, 0x13, 0x15], "\ufffd"))
    assert docx.Document(path).paragraphs[0].text == safe
    assert safe in tables_of(path)["Item statistics"]["Item"].tolist()
    xml = zipfile.ZipFile(path).read("word/document.xml").decode()
    assert not re.search("fldChar|fldSimple|instrText", xml)


@pytest.mark.skipif(not shutil.which("lowriter"), reason="LibreOffice Writer is not installed")
def test_libreoffice_opens_a_growth_paper(tmp_path):
    model = OrdinalMixtureModel.from_panel(
        trial(0, 200), "pain", "id", "month", 1, predictors="treated", random="intercept"
    )
    results = model.fit()
    results.report(tmp_path / "g.docx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "txt:Text", "g.docx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    text = (tmp_path / "g.txt").read_text(encoding="utf-8", errors="replace")
    assert f"{results.estimates('regressions')['estimate'].iloc[1]:.3f}" in text


@given(
    st.integers(1, 30), st.integers(1, 3), st.text(min_size=1, max_size=200), st.floats(-1e9, 1e9)
)
def test_no_table_is_wider_than_the_page_or_loses_a_column(n_columns, n_labels, label, value):
    headings = [f"c{k}" for k in range(n_labels + n_columns)]
    table = TextTable("t", headings, [[label] * n_labels + [f"{value:.3f}"] * n_columns], n_labels)
    blocks = [docx.oxml.parse_xml(xml) for xml in table_blocks(table, 451)]
    assert all(sum(column.w.pt for column in x.tblGrid.gridCol_lst) <= 451 for x in blocks)
    shown = [cell.p_lst[0].text for x in blocks for cell in x.tr_lst[0].tc_lst[n_labels:]]
    assert shown == headings[n_labels:]


@pytest.mark.parametrize(
    ("pvalue", "shown"), [(0, "< .001"), (0.0009, "< .001"), (0.0312, ".031"), (1.0, "> .999")]
)
def test_pvalues_are_in_apa_style(pvalue, shown):
    assert apa_pvalue(pvalue_text(pvalue)) == shown


def test_a_failed_write_leaves_the_old_file(structural, tmp_path, monkeypatch):
    (path := tmp_path / "r.docx").write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="unchanged"):
        structural.dimensions().report(path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


def test_another_ending_gets_html_and_a_missing_library_is_named(structural, tmp_path, monkeypatch):
    with pytest.warns(OrdmixWarning, match="holds HTML"):
        structural.dimensions().report(tmp_path / "r.pdf")
    assert (tmp_path / "r.pdf").read_text().startswith("<!DOCTYPE")
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(MissingExtraError, match="pip install python-docx"):
        structural.report(tmp_path / "r.docx")
