"""From payloads to stored records. All of it is synchronous, and runs off the event loop."""
