"""Checks a device's login where there is no broker to do it."""

import bcrypt
from sqlalchemy import Connection, select

from stillwatch_edge.store.schema import devices, logins

_MAX_PASSWORD_BYTES = 72  # bcrypt's own limit


def is_device_password(connection: Connection, device: str, password: str) -> bool:
    """Say whether this is the password of the device's own login, or of its relay's."""
    if not device.isprintable() or not password.isascii() or len(password) > _MAX_PASSWORD_BYTES:
        return False
    stored = connection.scalar(
        select(logins.c.password_hash).join(devices).where(devices.c.name == device)
    )
    return stored is not None and bcrypt.checkpw(password.encode(), stored.encode())
