"""A fit's own tables, notes, figures and summary, on which the other analyses build."""
