"""What surrounds each family's own estimator: checks on the sample, and standard errors."""
