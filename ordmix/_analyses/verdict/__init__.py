"""Whether respondents form distinct types, or differ only by degree along a continuum.

`study.study` runs the whole analysis: it screens the data, searches stepwise among models with one
cluster and with several, rules out artefacts, and applies the rule in `verdict`.
"""
