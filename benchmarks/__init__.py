"""Commands that measure ordmix and write their tables into docs/."""
