"""Text, figures, pages and workbooks, from labelled tables. It knows no analysis."""
