"""Every kind of input as panels of columns."""
