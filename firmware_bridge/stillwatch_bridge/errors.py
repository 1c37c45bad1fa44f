"""The errors that Stillwatch raises on purpose."""


class StillwatchError(Exception):
    """Something failed for a reason that the message explains to a user."""


class BadInput(StillwatchError, ValueError):
    """A file, field or argument cannot be used. The message names it, the cause and the remedy."""
