"""From a frame and a request to a judgement: each column's role, kind, order and missing codes.

`judge` runs these steps, which `table` holds together:

1. `tally` counts each column's answers, and `sliders` rounds bounded ratings to eleven points.
2. `scales` settles the order and the missing codes of columns that share their answers.
3. `layout` finds the runs of neighbouring questions, and `batteries` says which are ratings.
4. `derived` finds copies and totals, `rules` gives each column its reason, and `entries` its entry.
"""
