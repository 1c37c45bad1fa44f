"""What must hold for samples, whichever decoder or reader they come from."""

import json
import zlib

import numpy as np

from stillwatch_bridge.samples import MINUTE_NS
from tests.support.days import replayed

# A far-off time gives up to two days of minutes, so only some such inputs are scored.
_SCORED_ONE_IN = 10


def check_samples(chunks):
    """They are finite and in order, and give records that can be printed."""
    if not chunks:
        return
    t_ns = np.concatenate([chunk.t_ns for chunk in chunks])
    assert (np.diff(t_ns) > 0).all()
    assert all(np.isfinite(chunk.xyz).all() for chunk in chunks)
    span_ns = max(int(t_ns[-1]), chunks[-1].idle_until_ns or 0) - int(t_ns[0])
    if span_ns < 60 * MINUTE_NS or zlib.crc32(b"%d" % span_ns) % _SCORED_ONE_IN == 0:
        records = replayed(*chunks, tz="Europe/Oslo")
        json.dumps([record.as_dict() for record in records], allow_nan=False)
