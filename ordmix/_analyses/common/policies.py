"""The tuned numbers that choose which answers a sentence names."""

from typing import NamedTuple


class PhrasePolicy(NamedTuple):
    """These are judgements. tests/report/test_sentences.py checks the sentences they lead to."""

    middle_weight: float = 0.75  # a gap in the middle of a scale counts less than one at an end


PHRASES = PhrasePolicy()
