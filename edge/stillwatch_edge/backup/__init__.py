"""Backups of a gateway: the file's format, making one, and restoring one."""
