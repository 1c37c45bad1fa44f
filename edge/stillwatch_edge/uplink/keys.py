"""NATS's "nkeys": Ed25519 keys in base 32, whose first letter says what they are for."""

import base64
import binascii
import secrets
from enum import IntEnum

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


class Holder(IntEnum):
    ACCOUNT = 0
    OPERATOR = 14 << 3
    USER = 20 << 3


def new_seed() -> str:
    """Return a private key, in hexadecimal."""
    return secrets.token_hex(32)


def public_key(seed: str, holder: Holder) -> str:
    raw = bytes([holder]) + _private(seed).public_key().public_bytes_raw()
    return base64.b32encode(raw + binascii.crc_hqx(raw, 0).to_bytes(2, "little")).decode()


def signature(seed: str, text: str) -> str:
    return url_base64(_private(seed).sign(text.encode()))


def url_base64(raw: bytes) -> str:
    return base64.urlsafe_b64encode(raw).decode().rstrip("=")


def _private(seed: str) -> Ed25519PrivateKey:
    return Ed25519PrivateKey.from_private_bytes(bytes.fromhex(seed))
