"""Packs a pipeline's state into bytes, so that a gateway can resume where it was.

State lives in dataclasses of plain values and arrays. Stored state must open in every later
release, so a new field needs a default, and no field may be renamed.
"""

import dataclasses
import io
import zlib
from typing import Any

import msgpack
import numpy as np

from stillwatch_bridge.errors import StillwatchError

_FORMAT = 1
_ARRAY = 1


def pack_state(state: object) -> bytes:
    """Return the bytes of a dataclass, or of a dict of them."""
    return zlib.compress(msgpack.packb([_FORMAT, state], default=_encode), level=1)


def unpack_state(packed: bytes) -> dict[str, Any]:
    """Return what `pack_state` packed, with a dict in place of each dataclass."""
    version, state = msgpack.unpackb(zlib.decompress(packed), ext_hook=_decode)
    if version > _FORMAT:
        raise StillwatchError("A newer Stillwatch wrote this data folder. Upgrade to open it.")
    return dict(state)


def _encode(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return msgpack.ExtType(_ARRAY, buffer.getvalue())
    raise TypeError(f"State cannot hold a {type(value).__name__}")


def _decode(_code: int, data: bytes) -> object:
    return np.load(io.BytesIO(data), allow_pickle=False)
