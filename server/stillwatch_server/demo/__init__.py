"""The demo: a real gateway with simulated children."""
