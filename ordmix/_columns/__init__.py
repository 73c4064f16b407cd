"""Which of a file's columns are items, and what the others are."""
