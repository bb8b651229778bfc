"""A search from start to end: what is wanted, the flow, and the result."""
