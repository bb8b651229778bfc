"""Engines propose candidate pairs; the float64 check decides."""
