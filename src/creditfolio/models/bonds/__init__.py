"""What surviving bonds lose as their spreads move: the rule in NumPy, and the same as kernels."""
