"""From a `Fit` to labelled tables and sentences. The public classes hand these on."""
