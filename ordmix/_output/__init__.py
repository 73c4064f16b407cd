"""Text, figures and pages, drawn from labelled tables and plain values."""
