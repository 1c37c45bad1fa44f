"""One connection to a hub's cluster. Whoever holds it makes another when it fails.

A gateway without a hub loads this module too, so the libraries are imported where they are used.
"""

import asyncio
import logging
import random
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING

from stillwatch_bridge.errors import StillwatchError
from stillwatch_edge.uplink.kinds import replies_prefix
from stillwatch_edge.uplink.login import Login

if TYPE_CHECKING:
    from nats.aio.client import Client

_CONNECT_S = 5
_PING_S = 20

# nats-py causes this harmless warning whenever a TLS connection ends.
logging.getLogger("asyncio").addFilter(lambda record: "eof_received()" not in str(record.msg))


class LinkFailed(StillwatchError):
    """The cluster cannot be used now. The message says why, and names no child."""


def require(*modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise LinkFailed(
            "A hub needs the extra `hub`: pip install '.[hub]' in Stillwatch's folder."
        )


@asynccontextmanager
async def connected(login: Login) -> AsyncIterator["Client"]:
    """Connect to any node that answers. A failure of the link in the block raises `LinkFailed`."""
    require("nats")
    from nats.errors import Error

    client = await _connect_to_any(login)
    try:
        yield client
    except (Error, TimeoutError, ConnectionError) as error:
        raise LinkFailed(_explained(error)) from None
    finally:
        await _close(client)


async def check_login(login: Login) -> None:
    async with connected(login) as client:
        await client.flush()


async def _connect_to_any(login: Login) -> "Client":
    from nats.aio.client import Client
    from nats.errors import Error

    from stillwatch_edge.uplink.keys import signature

    errors: list[Exception] = []

    async def remember(error: Exception) -> None:
        errors.append(error)

    for server in random.sample(login.servers, len(login.servers)):
        client = Client()
        try:
            await client.connect(
                server,
                tls=login.tls(),
                user_jwt_cb=login.token.encode,
                signature_cb=lambda nonce: signature(login.seed, nonce).encode(),
                inbox_prefix=replies_prefix(login.site),
                error_cb=remember,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                connect_timeout=_CONNECT_S,
                ping_interval=_PING_S,
            )
        except (Error, OSError, ValueError) as error:
            errors.append(error)
            await _close(client)
        else:
            return client
    if any("authorization violation" in str(error).lower() for error in errors):
        raise LinkFailed(
            "The hub refuses this login, which may have been revoked or replaced. "
            "Get a new one from `stillwatch hub add-site`."
        )
    if any(isinstance(error, ssl.SSLCertVerificationError) for error in errors):
        raise LinkFailed(
            "The hub's certificate is not the one in this login, or this computer's date is "
            "wrong. Check the date, or get a new login from `stillwatch hub add-site`."
        )
    raise LinkFailed(
        f"No node of the hub answers at {', '.join(login.servers)}. "
        "Check the network, and that the nodes are running."
    )


async def _close(client: "Client") -> None:
    # A dead peer never lets a TLS connection close in good order.
    with suppress(OSError):
        await asyncio.wait_for(client.close(), 1)


def _explained(error: Exception) -> str:
    if "maximum" in str(error) and "exceeded" in str(error):
        return "The hub's queue is full. Check that its workers and its database are running."
    return (
        f"The hub's cluster has stopped answering ({type(error).__name__}). Check the network, "
        "that most of its nodes are running, and that `stillwatch hub` has been started."
    )
