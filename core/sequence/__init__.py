"""Using the neighbouring samples of an oversampled signal."""
