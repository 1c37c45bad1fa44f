"""The pages of a hub: its sites, and what it leaves to their gateways."""
