"""The cluster's one stream: a queue that holds each message until a worker has stored it."""

import time
from typing import TYPE_CHECKING

from stillwatch_edge.uplink.kinds import MAX_MESSAGE_BYTES, records_subject

if TYPE_CHECKING:
    from nats.js import JetStreamContext

STREAM, CONSUMER = "records", "workers"
REPLICAS = 3
# After this long, what a dead worker held goes to another.
ACK_WAIT_S = 10
_MAX_BYTES = 2 * 1024**3
_MAX_MESSAGES_OF_A_SITE = 1000


async def ensure_stream(jetstream: "JetStreamContext") -> None:
    """Create what is missing. Limits that an administrator has changed are left as they are."""
    from nats.js import api
    from nats.js.errors import NotFoundError

    try:
        await jetstream.stream_info(STREAM)
    except NotFoundError:
        await jetstream.add_stream(
            name=STREAM,
            subjects=[records_subject("*")],
            retention=api.RetentionPolicy.WORK_QUEUE,
            storage=api.StorageType.FILE,
            num_replicas=REPLICAS,
            # A full queue refuses a message, which then waits at its gateway.
            discard=api.DiscardPolicy.NEW,
            discard_new_per_subject=True,
            max_bytes=_MAX_BYTES,
            max_msgs_per_subject=_MAX_MESSAGES_OF_A_SITE,
            max_msg_size=MAX_MESSAGE_BYTES,
            # Versions are these numbers, so a rebuilt cluster must start above the old one's.
            first_seq=time.time_ns() // 1000,
        )
    try:
        await jetstream.consumer_info(STREAM, CONSUMER)
    except NotFoundError:
        await jetstream.add_consumer(
            STREAM, durable_name=CONSUMER, ack_wait=ACK_WAIT_S, max_ack_pending=-1
        )
