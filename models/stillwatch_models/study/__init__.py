"""Studies of a labelled cohort: loading it, evaluating a method on it, and training a model."""
