"""Tables whose rows have no time: a header gives the start and the rate."""

from collections.abc import Iterator, Sequence

import numpy as np

from stillwatch_bridge.files.sample_table import in_g
from stillwatch_bridge.samples import Samples, regular_times
from stillwatch_bridge.tables.bulk import Body, numbers


def steady_samples(
    body: Body, places: Sequence[int], start_ns: int, rate_hz: float, one_g: float
) -> Iterator[Samples]:
    """Yield a sample for each row. One that cannot be read is NaN, so the rest keep their times."""
    done = 0
    for columns in body.blocks(places):
        xyz = in_g(np.column_stack([numbers(column) for column in columns]), one_g)
        yield Samples(regular_times(start_ns, len(xyz), rate_hz, done), xyz, rate_hz)
        done += len(xyz)
