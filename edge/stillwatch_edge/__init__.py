"""The running gateway: sources, prompt rules and the store. Internal; use `stillwatch`."""
