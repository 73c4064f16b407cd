"""Real rating scales, symptom checklists and tests, from the R packages that publish them."""

from functools import cache

import pandas as pd

from benchmarks.peers import r_data

# The package, its data set, and a pattern for the items. The verdict's rule was set on the first
# group, and not on the second.
TUNED_ON = {
    "Big Five (bfi)": ("psych", "bfi", r"^[ACENO]\d"),
    "ICAR ability test": ("psychTools", "ability", ""),
    "child depression (CDI)": ("MPsychoR", "YouthDep", "^CDI"),
    "PTSD checklist": ("MPsychoR", "Wenchuan", ""),
    "well-being with teachers": ("mokken", "SWMD", "^Item"),
    "customer satisfaction": ("bayesm", "customerSat", ""),
    "conspiracist beliefs": ("psychotools", "ConspiracistBeliefs2016", "^resp"),
    "work design": ("MPsychoR", "RWDQ", ""),
    "coping with odour": ("mokken", "cavalini", ""),
    "homeostasis test": ("ShinyItemAnalysis", "HCI", "^Item"),
}
KEPT_ASIDE = {
    "PROMIS anxiety": ("ShinyItemAnalysis", "Anxiety", r"^R\d"),
    "depression (QIDS)": ("MPsychoR", "Rogers", "^(?!ob|comp)"),
    "obsessions (Y-BOCS)": ("MPsychoR", "Rogers", "^(ob|comp)"),
    "type D personality": ("mokken", "DS14", "^(Si|Na)"),
    "clinical inventory (MCMI)": ("mokken", "mcmi", ""),
    "self-transcendence": ("MPsychoR", "ASTI", "^ASTI"),
    "sensation seeking": ("MPsychoR", "BSSS", ""),
    "trait anxiety": ("psychTools", "tai", "^(?!study|time|id)"),
    "motivation of programmers": ("MPsychoR", "Rmotivation", r"^(ext|hyb|int)\d"),
    "verbal memory test": ("MPsychoR", "Wilmer", "^vpmt"),
    "reading test": ("ShinyItemAnalysis", "CLoSEread6", "^Q"),
    "biology admission test": ("ShinyItemAnalysis", "MSATB", "^Item"),
    "mathematics exam": ("psychotools", "MathExam14W", "^solved"),
    "ratings of teachers' support": ("mokken", "autonomySupport", "^(?!Teacher)"),
    "height inventory": ("ShinyItemAnalysis", "HeightInventory", "^(?!gender|HeightCM|total)"),
    "verbal aggression": ("psychotools", "VerbalAggression", r"^resp\."),
    "attitudes to condoms": ("MPsychoR", "condom", "^(?!Country)"),
}
# Scales with a published structure, and each item's subscale in the order of the columns.
STRUCTURED = {
    "Big Five (bfi)": (TUNED_ON["Big Five (bfi)"], "AAAAACCCCCEEEEENNNNNOOOOO"),
    "type D personality": (KEPT_ASIDE["type D personality"], "SNSNNSNSNSSNNS"),
    "well-being at school": (("mokken", "SWMDK", "^Item"), "TTTTTTTCCCCCC"),
    "motivation of programmers": (
        KEPT_ASIDE["motivation of programmers"],
        "E" * 12 + "H" * 19 + "I" * 5,
    ),
    "customer satisfaction": (TUNED_ON["customer satisfaction"], "PPPEEEESSS"),
    "Big Five Inventory 2": (("ShinyItemAnalysis", "BFI2", r"^i\d"), "EACNO" * 12),
}


@cache
def load(name: str) -> pd.DataFrame:
    """The rows with an answer."""
    package, data, items = (TUNED_ON | KEPT_ASIDE).get(name) or STRUCTURED[name][0]
    return r_data(package, data).filter(regex=items or ".").dropna(how="all").reset_index(drop=True)
