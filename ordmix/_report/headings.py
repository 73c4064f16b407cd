"""The headings that printed tables have, in place of the names of a frame's columns.

Frames and workbooks keep those names, so that a program can rely on them. The headings are plain
ASCII, which every LaTeX takes. Some have a *gloss*, which a Word table shows in its note.
"""

import re
from collections.abc import Iterable

P_VALUE = "p"
_HEADINGS = {
    "se": "SE",
    "pvalue": P_VALUE,
    "p-value": P_VALUE,
    "adjusted": "Adjusted p",
    "standardised_se": "Its SE",
    "nobs": "N",
    "n": "N",
    "sd": "SD",
    "wald": "Wald",
    "f": "F",
    "df_denom": "Denominator df",
    "missing_share": "Missing information",
    "chi2": "Chi-squared",
    "g2": "G-squared",
    "x2": "Pearson's X-squared",
    "g2_pvalue": "G-squared p",
    "x2_pvalue": "Pearson's p",
    "ratio": "G-squared / df",
    "design_effect": "Design effect",
    "odds_ratio": "Odds ratio",
    "odds_lower": "Its lower",
    "odds_upper": "Its upper",
    "item_rest": "Item-rest r",
    "alpha_without": "Alpha if deleted",
    "G": "Clusters",
    "Q": "Dimensions",
    "K": "Factors",
    "d": "Parameters",
    "full ll": "Log-likelihood",
    "pairwise ll": "Pairwise log-likelihood",
    "held-out ll": "Held-out log-likelihood",
    "effective_bic": "BIC at the effective N",
    "n_items": "Questions",
    "trace": "Effective parameters",
    "smallest": "Smallest share",
    "hits": "Starts at best",
    "VLMR p": "VLMR p",
    "bootstrap p": "BLRT p",
}
# The labels of a pair. Over figures, these names are those of numbered factors, or the user's own.
_OF_LABELS = {"item1": "Item", "item2": "With", "factor1": "Variable", "factor2": "With"}
# These only get a capital. Any other heading may be the user's own text, and stays as it is.
_CAPITALISED = (
    "adds|agreement|all|alpha|answer|answers|assigned|belongs to|category|change|clarity|cluster|"
    "cumulative|definition|differs|dimension|effect|entropy|estimate|found|from|group|highest|item|"
    "items|kind|kurtosis|length|log odds|lower|lower scale|lowest overlap|mean|met|missing|model|"
    "needed|note|number|odds ratio|outcome|overall|parameter|predictor|question|relevance|"
    "reliability of scores|respondents|role|scale|segment|separation|share|size|skew|stability|"
    r"stability \(ARI\)|standardised|starts|strongest questions|term|test|threshold|to|total|upper|"
    r"variance|variance explained|versus|wave|with|(cluster|segment) \d+"
)
_GLOSSES = {
    "SE": "SE = standard error",
    "Lower": "Lower and Upper are the limits of the confidence interval",
    "Its SE": "Its SE = standard error of the standardised estimate",
    "Adjusted p": "Adjusted p allows for multiple comparisons",
    "SD": "SD = standard deviation",
    "Kurtosis": "Kurtosis is the excess over a normal distribution's",
    "AIC": "AIC = Akaike information criterion",
    "BIC": "BIC = Bayesian information criterion",
    "SABIC": "SABIC = sample-size adjusted BIC",
    "CAIC": "CAIC = consistent AIC",
    "ICL": "ICL = integrated completed likelihood",
    "C-BIC": "C-BIC = composite-likelihood BIC",
    "Starts at best": "Starts at best = random starts that reached the best likelihood",
    "VLMR p": "VLMR = Vuong-Lo-Mendell-Rubin test against one cluster fewer",
    "BLRT p": "BLRT = bootstrap likelihood-ratio test against one cluster fewer",
    "CFI": "CFI = comparative fit index",
    "TLI": "TLI = Tucker-Lewis index",
    "RMSEA": "RMSEA = root mean square error of approximation",
    "SRMR": "SRMR = standardised root mean square residual",
    "AVE": "AVE = average variance extracted",
    "ECV": "ECV = explained common variance",
    "Item-rest r": "Item-rest r = correlation with the sum of the scale's other items",
    "Separation": "Separation = share of the variance that lies between the clusters",
    "Relevance": "Relevance = share of the latent variance that the dimensions explain",
    "Stability (ARI)": "ARI = adjusted Rand index",
}


def heading(name: str, is_label: bool) -> str:
    """Return what a reader calls the column of this name, which holds labels or figures."""
    if is_label and name in _OF_LABELS:
        return _OF_LABELS[name]
    if name in _HEADINGS:
        return _HEADINGS[name]
    return name[0].upper() + name[1:] if re.fullmatch(_CAPITALISED, name) else name


def heads_pvalues(text: str) -> bool:
    """Return whether this heading, or this label of a fact, is that of p-values."""
    of_columns = text in _HEADINGS.values() and text.split()[-1] == P_VALUE
    return of_columns or text in ("p-value", "Its p-value")


def table_note(headings: Iterable[str]) -> str:
    """Return the glosses of these headings as sentences; empty if none has one."""
    glosses = [_GLOSSES[text] for text in dict.fromkeys(headings) if text in _GLOSSES]
    return " ".join(f"{gloss}." for gloss in glosses)
