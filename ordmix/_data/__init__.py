"""From the answers as users hold them to coded patterns and pair tables."""
