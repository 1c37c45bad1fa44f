"""The HTTP side of the gateway. Internal; use `stillwatch`."""
