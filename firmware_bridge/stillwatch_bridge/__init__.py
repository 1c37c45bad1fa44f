"""Bytes to samples: device frames and recording files. Internal; use `stillwatch`."""
