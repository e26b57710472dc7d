"""From an estimator's cost to delays, errors and a verdict."""
