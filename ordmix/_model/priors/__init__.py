"""What a respondent's cluster can depend on, and the interface of every extension."""
