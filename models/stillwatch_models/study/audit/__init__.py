"""The quality of a cohort's days, and the best window of the day (Castillo-Gutierrez 2025)."""
