"""Takes a device's messages over HTTP."""
