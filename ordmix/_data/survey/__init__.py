"""From a frame and its judgement to patterns, tables and a design. It guesses nothing."""
