"""The clinician's view: its figures, its pages and API, and the printable report."""
