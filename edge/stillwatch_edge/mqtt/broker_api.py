"""Requests to the embedded broker's JetStream API, on NATS's own port on loopback."""

import asyncio
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stillwatch_bridge.errors import StillwatchError

# No device's name has a dot, so none can take this one.
KEEPER_USERNAME, INBOX = "stillwatch.keeper", "_INBOX.keeper"
# None of these reads a message.
REQUESTS = ("STREAM.INFO", "STREAM.UPDATE", "STREAM.PURGE", "CONSUMER.INFO")
_TIMEOUT_S = 30


@dataclass(frozen=True)
class BrokerApi:
    port: int
    password: str = field(repr=False)

    async def ask(self, request: str, body: Mapping[str, object] | None = None) -> dict[str, Any]:
        """Return the answer, or raise `StillwatchError` with the broker's objection."""
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                answer: dict[str, Any] = json.loads(await self._exchange(request, body))
        except (OSError, EOFError, ValueError) as error:
            answer = {"error": {"description": str(error) or "no answer in time"}}
        if "error" in answer:
            why = answer["error"].get("description")
            raise StillwatchError(f"The embedded broker did not carry out {request}: {why}.")
        return answer

    async def _exchange(self, request: str, body: Mapping[str, object] | None) -> bytes:
        login = json.dumps({"user": KEEPER_USERNAME, "pass": self.password, "verbose": False})
        text = json.dumps(body) if body else ""
        lines = [f"CONNECT {login}", f"SUB {INBOX} 1", f"PUB $JS.API.{request} {INBOX} {len(text)}"]
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        try:
            writer.write("\r\n".join([*lines, text, ""]).encode())
            while not (line := await reader.readuntil(b"\r\n")).startswith(b"MSG "):
                if line.startswith(b"-ERR"):
                    raise ValueError(line.decode().strip())
            return await reader.readexactly(int(line.split()[-1]))
        finally:
            writer.close()
