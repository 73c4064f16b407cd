"""What ordmix writes opens in other programs, and ordmix runs on other people's machines."""

import os
import re
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from ordmix import OrdinalMixtureModel

FIT = "--items q0:q3 --clusters 1"


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(200, 1)) + rng.normal(size=(200, 4))
    return pd.DataFrame(np.digitize(latent, [-1, 0, 1]) + 1.0).add_prefix("q")


def test_stata_output_has_the_format_that_every_edition_opens(frame, run):
    frame.to_stata("in.dta", version=118, write_index=False)
    assert run(f"fit in.dta {FIT} --output out.dta")[0] == 0
    assert re.search(rb"<release>(\d+)", Path("out.dta").read_bytes())[1] == b"118"


def test_a_long_identifier_reaches_excel_whole(frame, run):
    pyreadstat.write_sav(frame.assign(id=1234567890123456.0 + np.arange(200)), "in.sav")
    assert run(f"fit in.sav {FIT} --output out.xlsx")[0] == 0
    assert openpyxl.load_workbook("out.xlsx").active["E2"].value == "1234567890123456"


def test_a_name_that_outgrows_spss_in_utf_8_becomes_a_label(frame, run):
    name = "удовлетворенность_работой_поликлиники"
    pyreadstat.write_sav(frame.assign(**{"z" * len(name): 1.0}), "in.sav")
    content = Path("in.sav").read_bytes()
    content = content.replace(struct.pack("<i", 65001), struct.pack("<i", 1251))
    content = content.replace(b"\5\0\0\0UTF-8", b"\x0c\0\0\0windows-1251")
    Path("in.sav").write_bytes(content.replace(b"z" * len(name), name.encode("cp1251")))
    assert run(f"fit in.sav {FIT} --output out.sav")[0] == 0
    assert pyreadstat.read_sav("out.sav")[1].column_labels[4] == name


def test_the_loss_of_spss_weight_by_is_reported(frame, run):
    pyreadstat.write_sav(frame.assign(w1=np.linspace(0.5, 2, 200)), "in.sav")
    content = bytearray(Path("in.sav").read_bytes())
    content[76:80] = struct.pack("<i", 5)  # the header's weight is the fifth variable
    Path("in.sav").write_bytes(content)
    status, _, err = run(f"fit in.sav {FIT} --weights w1 --output out.sav")
    assert status == 0
    assert "WEIGHT BY" in " ".join(err.split())


def test_a_typing_tool_that_excel_would_refuse_is_refused(tmp_path):
    rng = np.random.default_rng(0)
    measures = rng.choice([-0.3, 0.3], (300, 1)) + rng.normal(size=(300, 50))
    data = pd.DataFrame(measures).add_prefix("x")
    results = OrdinalMixtureModel(data, 2, n_factors=0, continuous=True).fit(n_starts=2)
    with pytest.raises(ValueError, match="Excel"):
        results.short_form(50).to_excel(tmp_path / "tool.xlsx")


def test_switching_numba_off_is_named():
    command = [sys.executable, "-m", "ordmix", "demo"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert "NUMBA_DISABLE_JIT" in done.stderr
