"""Maximising the pairwise and the full likelihood.

From the outside in:

- `search` chooses the starts and the likelihood, with `wide` for the paper's model and
  `extensions` for models that add parameters to a mixture.
- `restarts` is the loop that they share: make starts, screen them, and go on while in doubt.
- `starts` and `further_starts` make the starts, `screening` runs a round of them, and `optima`
  sorts out where they ended.
- `problems` optimises an `objective` from one start, by `lbfgs` or by the paper's `em`. Latent
  classes have their own `class_objective`.

`policies` holds the tuned numbers of all these, `costs` the model of their time, and `compiling`
shortens the first run. `cuts` stands apart: it divides a continuum into segments by a rule, and
maximises no likelihood.
"""
