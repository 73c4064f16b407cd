"""Compiled numerical loops. They know arrays only, and nothing of data files or models.

The paper's pairwise likelihood is in `pairwise`, and its iterative proportional fitting in `ipf`.
The full likelihood is in `ep`, `plackett`, `quadrature`, `lookup` and `classes`. `jit`, `lanes` and
`quads` extend the compiler, and hold no statistics.

The compiler may reorder and fuse arithmetic, so even moving a line can change a last digit.
"""
