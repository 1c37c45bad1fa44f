"""The shipped watch app under Node, and a virtual Bangle.js around it."""

import asyncio
import json
import subprocess
from pathlib import Path

from stillwatch_bridge.ble.banglejs_setup import install_steps
from tests.support.bluetooth.peripheral import Peripheral
from tests.support.needs import program


class Espruino:
    """Call the requests of `espruino.js` by name. `printed` gathers `(ms, text)`."""

    def __init__(self):
        command = [program("node", "nodejs"), Path(__file__).with_name("espruino.js")]
        self._node = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.printed = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._node.communicate()

    def __call__(self, *request):
        print(json.dumps(request), file=self._node.stdin, flush=True)
        answer = json.loads(self._node.stdout.readline())
        self.printed += answer["printed"]
        return answer["result"]

    def install(self):
        for step in install_steps():
            self("type", step.code + "\n")
        return self

    def queue_files(self):
        return {name: size for name, size in self("files").items() if "stillwatch.q" in name}


class Bangle(Peripheral):
    name, rate_hz = "Bangle.js 5e6f", 12.5
    rx, tx = "6e400002-b5a3-f393-e0a9-e50e24dcca9e", "6e400003-b5a3-f393-e0a9-e50e24dcca9e"

    def __init__(self, air, espruino, **options):
        super().__init__(air, **options)
        self.espruino, self._printing = espruino, asyncio.Lock()
        self._made_ns, self._line = air.now_ns, b""

    def services(self):
        return {"6e400001-b5a3-f393-e0a9-e50e24dcca9e": {self.rx: None, self.tx: None}}

    def on_link(self, is_up):
        super().on_link(is_up)
        self.espruino("link", is_up)

    def on_write(self, data):
        self._line += data
        if data.endswith(b"\n"):
            self.is_streaming |= b"Stillwatch.start()" in self._line
            self.espruino("type", self._line.decode("latin1"))
            self._line = b""
            self.soon(self._print())

    async def play(self, samples, step=250):
        for at in range(0, len(samples), step):
            t_ns, xyz = samples.t_ns[at : at + step], samples.xyz[at : at + step].tolist()
            readings = [[self.clock_at(t) / 1e6, *row] for t, row in zip(t_ns, xyz, strict=True)]
            self.espruino("feel", readings)
            has_printed = await self._print()
            self.air.reach(t_ns[-1])
            if has_printed:
                await self._hear_acknowledgement()

    async def idle_until(self, condition):
        """Let the watch go on sending, without new readings."""
        for _ in range(200):
            if condition():
                return
            self.espruino("reach", self.clock_at(self.air.now_ns) / 1e6 + 250)
            await self._print()
            await asyncio.sleep(0.2)

    async def _hear_acknowledgement(self):
        """On a fast clock, the watch would otherwise outrun the gateway's disk."""
        count = len(self.written)
        for _ in range(200):
            if not self.connection or (len(self.written) > count and not self._line):
                return
            await asyncio.sleep(0.001)

    async def _print(self):
        async with self._printing:
            printed, self.espruino.printed = self.espruino.printed, []
            for ms, text in printed:
                self.air.reach(self._made_ns + ms * 1e6 / (1 + self.drift) + self.air.delay_ns())
                for at in range(0, len(text), 128):
                    await self.notify(self.tx, text[at : at + 128].encode("latin1"))
            return bool(printed)
