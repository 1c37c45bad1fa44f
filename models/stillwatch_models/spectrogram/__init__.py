"""Spectrograms of fragments, and maps of what a network sees in them. Nothing here needs torch."""
