"""The classifiers. Each is fitted to covariance matrices, and gives a model of plain arrays."""
