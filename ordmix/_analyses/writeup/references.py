"""The works that a methods paragraph relies on, in APA style."""

# Each has the words by which the paragraph cites it.
_WORKS = {
    "Bakk and Kuha (2018)": "Bakk, Z., & Kuha, J. (2018). Two-step estimation of models between "
    "latent classes and external variables. Psychometrika, 83(4), 871\u2013892.",
    "Bolck, Croon and Hagenaars 2004": "Bolck, A., Croon, M., & Hagenaars, J. (2004). Estimating "
    "latent structure models with categorical variables: One-step versus three-step estimators. "
    "Political Analysis, 12(1), 3\u201327.",
    "Godambe 1960": "Godambe, V. P. (1960). An optimum property of regular maximum likelihood "
    "estimation. The Annals of Mathematical Statistics, 31(4), 1208\u20131211.",
    "Holm's (1979)": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics, 6(2), 65\u201370.",
    "Lazarsfeld and Henry 1968": "Lazarsfeld, P. F., & Henry, N. W. (1968). Latent structure "
    "analysis. Houghton Mifflin.",
    "Lloyd 1982": "Lloyd, S. P. (1982). Least squares quantization in PCM. IEEE Transactions on "
    "Information Theory, 28(2), 129\u2013137.",
    "Max 1960": "Max, J. (1960). Quantizing for minimum distortion. IRE Transactions on "
    "Information Theory, 6(1), 7\u201312.",
    "Minka 2001": "Minka, T. P. (2001). Expectation propagation for approximate Bayesian "
    "inference. In Proceedings of the 17th Conference on Uncertainty in Artificial Intelligence "
    "(pp. 362\u2013369). Morgan Kaufmann.",
    "Plackett's (1954)": "Plackett, R. L. (1954). A reduction formula for normal multivariate "
    "integrals. Biometrika, 41(3/4), 351\u2013360.",
    "Ranalli and Rocci 2015": "Ranalli, M., & Rocci, R. (2015). A pairwise likelihood approach to "
    "simultaneous clustering and dimensional reduction of ordinal data. arXiv:1504.02913.",
    "Savalei (2021)": "Savalei, V. (2021). Improving fit indices in structural equation modeling "
    "with categorical data. Multivariate Behavioral Research, 56(3), 390\u2013407.",
    "Uebersax 1999": "Uebersax, J. S. (1999). Probit latent class analysis with dichotomous or "
    "ordered category measures: Conditional independence/dependence models. Applied Psychological "
    "Measurement, 23(4), 283\u2013297.",
}


def references_in(paragraph: str) -> list[str]:
    """Return the works that the paragraph cites, by their first authors."""
    return sorted(work for citation, work in _WORKS.items() if citation in paragraph)
