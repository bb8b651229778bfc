"""The hashing engine: bucket the columns on a few signs, and scan inside the buckets."""
