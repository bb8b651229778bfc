"""The float64 check."""
