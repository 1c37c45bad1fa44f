"""Examines a gateway, stopped or serving, and changes nothing."""
