"""Faults in real processes. After each, every acknowledged frame is stored, the records and slot
features are an undisturbed run's, and no prompt is doubled."""
