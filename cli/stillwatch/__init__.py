"""Stillwatch."""
