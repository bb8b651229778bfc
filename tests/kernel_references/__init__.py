"""What each family of kernels computes, in plain NumPy. Nothing here imports the package."""
