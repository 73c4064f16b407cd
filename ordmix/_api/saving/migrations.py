"""Bringing the content of an older saved model up to the present format.

``_from_n`` changes the content of format n, in place, to that of format n + 1. It gives each key
that the later format added the value which means "absent" or "unknown", or works it out from the
other keys. docs/files.md says what the keys hold. Segments hold their ``continuum``'s content too.
"""

import re
from typing import Any

from ordmix._api.saving.encoding import pack, plain, unpack

Record = dict[str, Any]


def _design_df(data: Record) -> float:
    """Return the sampling units less the strata, which format 1 gives only in words."""
    if not data["design"]:
        return float("inf")
    by_name = {
        noun: int(n.replace(",", ""))
        for n, noun in re.findall(r"([\d,]+) (sampling units|strata)", data["design"])
    }
    return float(by_name.get("sampling units", round(data["nobs"])) - by_name.get("strata", 1))


def _from_1(content: Record) -> None:
    """Add factors, response styles, items that are not ordinal, and replicate weights."""
    data = content["data"]
    items = data["items"]
    content["covariance"] = "equal" if content["equal_covariances"] else "varying"
    content |= {"n_factors": None, "response_style": None, "factors": None, "nominal": None}
    content["habits"] = {"sigma": [], "straight": [], "lines": [], "n_nodes": 0}
    for item in items:
        item |= {"kind": "ordinal", "marks": [], "question": "", "points": []}
    shared = [
        code for code in items[0]["missing"] if all(code in item["missing"] for item in items)
    ]
    data |= {
        "df": plain(_design_df(data)),
        "missing_codes": shared,
        "given_order": [],
        "doubts": [],
    }
    content["inference"] |= {"factor_anchors": [], "penalty_shift": 0.0, "table_fit": None}
    if rows := content["rows"]:
        rows |= dict.fromkeys(("values", "sampled", "replicates", "multipliers"))
    if membership := content["membership"]:
        groups = [re.sub(r"\[[^\]]*\](?=:|$)", "", term) for term in membership["terms"]]
        membership |= {"groups": groups, "ordered": [], "missing": [], "typical": []}


def _from_2(content: Record) -> None:
    """Add names, segments, skip patterns, and each cluster's own unique variances."""
    content |= {"names": [], "noun": "cluster", "continuum": None}
    content["data"] |= {"skipped": [], "filters": []}
    content["starts"] = [start | {"collapsed": False} for start in content["starts"]]
    content["inference"] |= {"penalty_effect": None, "asked_pairs": None}
    if factors := content["factors"]:
        factors["uniqueness"] = [factors["uniqueness"]] * len(content["shares"])


def _from_3(content: Record) -> None:
    """Add groups and waves, and the joint fit of covariates."""
    content["comparison"] = None
    if content["membership"]:
        content["membership"] |= {"llf": plain(float("nan")), "joint": False}
    if content["continuum"]:
        _from_3(content["continuum"])


def _from_4(content: Record) -> None:
    """Add stated scales, constraints, growth, the segments' rule, and partial invariance."""
    inference = content["inference"]
    inference |= {
        "flat_directions": pack(unpack(inference["lost_directions"])[:, :0]),
        "information": content["settings"]["information"],
        "fallback": "",
        "ep_error": 0.0,
        "answer_covariances": None,
    }
    if comparison := content.get("comparison"):
        comparison["facts"].append([])
        comparison["question"] |= {"free": [], "repeated": False}
        comparison |= dict.fromkeys(["steps", "repetition", "move_odds"])
        for terms in filter(None, map(comparison["question"].get, ("first", "moves"))):
            terms["coding"] = None
        if columns := comparison["invariance"] and comparison["invariance"]["columns"]:
            # Format 4 tested only whether an item is shifted between the groups.
            columns["differs"] = ["shift" if biased else "" for biased in columns["biased"]]
            untested = [plain(float("nan"))] * len(columns["biased"])
            columns["shift_pvalue"] = columns["pvalue"]
            columns |= {"loading_pvalue": untested, "thresholds_pvalue": untested}
    # Format 4 says that a fit was joint only in its notes.
    joint = re.search(r"fitted together with (the \w+)", " ".join(content["data"]["notes"]))
    left_out = (note.startswith("Left out") for note in content["data"]["notes"])
    content["data"]["note_codes"] = ["rows_left_out" if x else "" for x in left_out]
    content |= {"together_with": joint[1] if joint else "", "call": ""}
    content |= {"stated": None, "constraints": None, "n_waves": 1}
    content |= {"rule": None, "dimension_names": []}
    content["data"]["panel"] = None
    if content["membership"]:
        content["membership"]["direct"] = None
    if content["continuum"]:
        _from_4(content["continuum"])


def _from_5(content: Record) -> None:
    """Add the search's optima, the margins over one cluster, and the check of the errors."""
    content["enough_hits"] = 2
    content["inference"] |= dict.fromkeys(["optima", "margins", "design_effects"])
    content["inference"]["error_check"] = []
    if comparison := content.get("comparison"):
        comparison["question"]["free_loadings"] = []
        comparison["strict_steps"] = None
    if content["continuum"]:
        _from_5(content["continuum"])


def migrate(content: Record, version: int) -> Record:
    for step in (_from_1, _from_2, _from_3, _from_4, _from_5)[version - 1 :]:
        step(content)
    return content
