import httpx
import pytest

from tests.support.days import replayed, simulated
from tests.support.gateway import Device, Serve, eventually
from tests.support.sensor_logger import push

WRIST = simulated("2026-03-02T15:00:00Z", ("calm", 1), ("restless", 1.5))
EXPECTED = [record.as_dict() for record in replayed(WRIST)]
# The first holds the phone's readings alone, two are swapped, and one comes twice.
PARTS = [WRIST[:0], *(WRIST[first : first + 250] for first in range(0, len(WRIST), 250))]
PUSHES = [push(PARTS[seq], seq) for seq in (0, 1, 3, 2, 3, *range(4, len(PARTS)))]


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("push") / "data") as gateway:
        yield gateway.start()


def test_pushes_by_http_give_the_replays_records_and_leave_no_trace_of_the_phone(serve):
    password = serve.enroll("Ada", "ada")["password"]
    logins = [
        {"auth": ("ada", password)},
        {"headers": {"Authorization": f"Bearer {password}"}},
        {"params": {"password": password}},
    ]
    for index, body in enumerate(PUSHES):
        answer = httpx.post(f"{serve.url}/push/ada", content=body, timeout=60, **logins[index % 3])
        assert answer.status_code == 200
    eventually(lambda: serve.export("Ada") == EXPECTED)
    assert not any(
        b"59.912345" in path.read_bytes() for path in serve.folder.glob("stillwatch.db*")
    )
    assert password not in serve.log()


def test_pushes_by_mqtt_give_the_replays_records(serve):
    with Device(serve.mqtt_port, serve.enroll("Bo", "bo")) as phone:
        for body in PUSHES:
            phone.client.publish("stillwatch/v1/bo/accel", body, qos=0)
        eventually(lambda: serve.export("Bo") == EXPECTED)


def test_another_devices_password_is_refused_and_a_bad_push_is_explained(serve):
    own, other = (serve.enroll(name, name)["password"] for name in ("cy", "di"))

    def post(body, password):
        return httpx.post(f"{serve.url}/push/cy", content=body, auth=("cy", password), timeout=60)

    assert [post(PUSHES[1], wrong).status_code for wrong in (other, "", "é" * 99)] == [401] * 3
    answer = post(b'{"hello": 1}', own)
    assert (answer.status_code, "Sensor Logger's JSON" in answer.text) == (499, True)
    assert serve.export("cy") == []
