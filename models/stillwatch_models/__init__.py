"""Samples to numbers: features, context and scores. Internal; use `stillwatch`."""
