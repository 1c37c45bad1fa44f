"""Forwards a gateway's records to a hub."""
