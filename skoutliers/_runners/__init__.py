"""Where pure calls run: on threads, or on Dask."""
