"""A fit's own tables, checks and notes."""
