"""Runs the forwarder beside a gateway's site."""
