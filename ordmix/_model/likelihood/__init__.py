"""The full likelihood of a `Mixture`, assembled from the kernels."""
