"""Runs the command as `python -m stillwatch`."""

from stillwatch.main import main

main()
