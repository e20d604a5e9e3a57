"""The rest of a year without a fit: each month's mean is predicted, and its days are resampled."""
