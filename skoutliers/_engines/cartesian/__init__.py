"""The algorithm of Karppa, Kaski and Kohonen."""
