"""The exact engine: a cheap product on every pair, with a proven bound on its error."""
