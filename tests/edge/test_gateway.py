import asyncio

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.gateway import Delivery, Gateway
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store


def test_a_live_device_is_served_before_anothers_backlog_and_a_stop_drains(tmp_path):
    settled = []

    async def run(store):
        gateway = Gateway(store, Settings())
        for device in ["backlog"] * 900 + ["live"]:
            gateway.offer(Delivery(device, b"", lambda _, device=device: settled.append(device)))
        gateway.stop()
        await gateway.run()

    with Store.open(DataFolder(tmp_path)) as store:
        asyncio.run(run(store))
    assert (settled.index("live"), len(settled)) == (1, 901)


def test_a_step_that_runs_out_of_time_keeps_each_devices_order(tmp_path, monkeypatch):
    monkeypatch.setattr("stillwatch_edge.gateway._STEP_S", -1)
    settled = []

    async def run(store):
        gateway = Gateway(store, Settings())

        def note(name):
            settled.append(name)
            if name == "slow0":
                offer("late0")

        def offer(name):
            gateway.offer(Delivery(name[:-1], b"", lambda _: note(name)))

        for name in ("slow0", "slow1", "slow2", "slow3", "live0"):
            offer(name)
        gateway.stop()
        await gateway.run()

    with Store.open(DataFolder(tmp_path)) as store:
        asyncio.run(run(store))
    assert settled == ["slow0", "live0", "slow1", "late0", "slow2", "slow3"]
