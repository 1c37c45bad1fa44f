"""Signing in, and the owner's care of accounts."""
