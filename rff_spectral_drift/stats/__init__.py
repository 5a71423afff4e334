"""Arrays in, numbers out: kernels, regularizers, whitening, permutations and aggregation."""
