import os
import signal
import socket
import stat
from contextlib import ExitStack

import numpy as np
import pytest

import stillwatch
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.logs import alias
from tests.support.days import ns, replayed, simulated, write_table
from tests.support.gateway import Device, Serve, eventually, frames, free_port, run, run_json
from tests.support.mosquitto import mosquitto
from tests.support.needs import EXAM, shared

START = "2026-03-02T15:00:00Z"
SHORT = simulated(START, ("calm", 2.7))
SHORT_FRAMES = frames(SHORT.xyz, ns(START), 25)
SHORT_RECORDS = [record.as_dict() for record in replayed(SHORT)]


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("serve") / "data") as gateway:
        yield gateway.start()


@pytest.fixture(scope="module")
def exam(tmp_path_factory):
    """The exam recording with two restless stretches added, as a file and as frames."""
    chunks = list(stillwatch.read(shared(EXAM)))
    start_ns, xyz = int(chunks[0].t_ns[0]), np.concatenate([chunk.xyz for chunk in chunks])
    for minute in (82, 135):
        restless = simulated(START, ("restless", 12), rate_hz=32).xyz
        xyz[minute * 1920 :][: len(restless)] = np.clip(np.rint(restless * 64), -128, 127) / 64
    path = tmp_path_factory.mktemp("exam") / "ACC.csv"
    header = ", ".join([f"{start_ns / 1e9:f}"] * 3) + "\n" + ", ".join(["32.000000"] * 3)
    np.savetxt(path, xyz * 64, fmt="%d", delimiter=",", header=header, comments="")
    expected = run_json("replay", path, "--tz", "America/Chicago")
    return frames(xyz, start_ns, 32, frame_s=5, scale=1 / 64), expected


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_a_stream_with_a_kill_halfway_gives_the_replays_records(tmp_path, exam, broker):
    payloads, expected = exam
    assert [record["type"] for record in expected].count("prompt") >= 2
    with ExitStack() as stack:
        serve = stack.enter_context(Serve(tmp_path / "data"))
        login, port = serve.enroll("Ada", "e4", "America/Chicago"), serve.mqtt_port
        if broker == "mosquitto":
            passwords = {"gateway": "secret", login["username"]: login["password"]}
            port = stack.enter_context(mosquitto(tmp_path, passwords))
            serve.args = ("--broker", f"mqtt://gateway:secret@127.0.0.1:{port}")
        serve.start()
        device = stack.enter_context(Device(port, login))
        half = len(payloads) // 2
        device.deliver(payloads[:half])
        device.publish(payloads[half : half + 500])
        eventually(lambda: device.acked[1] >= half)
        serve.stop(signal.SIGKILL)
        acknowledged = device.acked[1] + 1
        assert serve.stored_frames()[:acknowledged] == payloads[:acknowledged]

        serve.start()
        device.deliver(payloads)
        eventually(lambda: serve.export("Ada")[-3:] == expected[-3:])
        assert serve.export("Ada") == expected
        assert serve.stored_frames() == payloads


def test_a_login_works_as_soon_as_enroll_prints_it(serve):
    login = serve.enroll("Ada", "ada")
    assert login["topic"] == "stillwatch/v1/ada/accel"
    with Device(serve.mqtt_port, login) as device:
        assert not device.answers[0].is_failure
        device.deliver(SHORT_FRAMES)
    eventually(lambda: serve.export("Ada") == SHORT_RECORDS)


def test_a_wrong_or_replaced_password_is_refused(serve):
    old = serve.enroll("Bo", "bo")
    serve.enroll("Bo", "bo")
    for login in (old, old | {"username": None}):
        with Device(serve.mqtt_port, login) as device:
            assert device.answers[0].is_failure


def test_a_login_reaches_only_its_own_topics(serve):
    cy, _ = serve.enroll("Cy", "cy"), serve.enroll("Di", "di")
    with Device(serve.mqtt_port, cy) as device:
        for topic in ("stillwatch/v1/di/ack", "stillwatch/v1/+/accel", "#"):
            answered = len(device.answers)
            device.client.subscribe(topic, qos=1)
            eventually(lambda answered=answered: len(device.answers) > answered)
            assert device.answers[-1].is_failure, topic
        device.publish(SHORT_FRAMES, device="di")
    with Device(serve.mqtt_port, cy) as device:
        device.deliver(SHORT_FRAMES)
    assert serve.export("Cy")
    assert serve.export("Di") == []


def test_a_relay_publishes_for_its_roster(serve, tmp_path):
    roster = tmp_path / "roster.csv"
    roster.write_text("wearer,device,tz,consent\nEd,ed,UTC,form 1\nFay,fay,UTC,form 2\n")
    logins = run_json("enroll", roster, "--relay", "room-4", "--data", serve.folder)
    assert [(login["device"], login["username"]) for login in logins] == [
        ("ed", "room-4"),
        ("fay", "room-4"),
    ]
    for login in logins:
        with Device(serve.mqtt_port, login) as device:
            device.deliver(SHORT_FRAMES)
    eventually(lambda: serve.export("Ed") == serve.export("Fay") == SHORT_RECORDS)


def test_rubbish_does_not_stop_the_frames_behind_it(serve):
    with Device(serve.mqtt_port, serve.enroll("Gus", "gus")) as device:
        device.publish([b"", b"{}", bytes(2_000_000)])
        device.deliver(SHORT_FRAMES)
    gus = alias(DataFolder(serve.folder).key(), "gus")
    assert f"Device {gus}: a frame is refused: it is larger than" in serve.log()


def test_replay_publishes_an_irregular_file_as_a_device_would(serve, tmp_path):
    jitter_ns = np.random.default_rng(0).integers(0, 9_000_000, len(SHORT))
    uneven = stillwatch.Samples(SHORT.t_ns + jitter_ns, SHORT.xyz * 1.0003, 25)
    path, login = write_table(tmp_path / "wrist.csv", uneven), serve.enroll("Hal", "hal")
    url = f"mqtt://hal:{login['password']}@127.0.0.1:{serve.mqtt_port}"
    assert "stored all" in run("replay", path, "--publish", url).stdout
    expected = run_json("replay", path)
    eventually(lambda: serve.export("Hal") == expected)
    wrong = url.replace(login["password"], "wrong")
    assert "refused the login" in run("replay", path, "--publish", wrong, status=2).stderr


def test_a_second_serve_on_the_folder_is_refused(serve):
    ports = ["--mqtt-port", free_port(), "--http-port", free_port()]
    assert "already running" in run("serve", "--data", serve.folder, *ports, status=2).stderr
    assert serve.is_healthy()


def test_no_other_account_can_read_the_data(serve):
    paths = [serve.folder, *serve.folder.rglob("*")]
    assert [path for path in paths if stat.S_IMODE(path.stat().st_mode) & 0o077] == []


@pytest.mark.parametrize("flag", ["--mqtt-port", "--http-port"])
def test_a_port_in_use_is_named_and_no_broker_stays(tmp_path, flag):
    with Serve(tmp_path / "data") as serve, socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"--mqtt-port": serve.mqtt_port, "--http-port": serve.http_port}
        ports[flag] = taken.getsockname()[1]
        arguments = [part for pair in ports.items() for part in pair]
        assert flag in run("serve", "--data", serve.folder, *arguments, status=2).stderr
        assert not serve.broker_is_running()


def test_a_dead_broker_is_restarted_and_sigterm_drains(tmp_path):
    with Serve(tmp_path / "data") as serve:
        login = serve.enroll("Ada", "ada")
        killed = serve.start().broker_pid()
        os.kill(killed, signal.SIGKILL)
        eventually(lambda: "answers." in serve.log() and serve.is_healthy())
        with Device(serve.mqtt_port, login) as device:
            device.publish(SHORT_FRAMES)[-1].wait_for_publish(60)
            assert serve.stop() == 0
        assert not serve.broker_is_running()
        assert serve.export("Ada") == SHORT_RECORDS


def test_a_refused_gateway_login_ends_serve_with_its_cause(tmp_path):
    with mosquitto(tmp_path, {"gateway": "secret"}) as port:
        url = f"mqtt://gateway:mistyped@127.0.0.1:{port}"
        flags = ["--data", tmp_path / "data", "--http-port", free_port(), "--broker", url]
        message = run("serve", *flags, status=2).stderr
    assert "refused the gateway's login" in message
    assert "mistyped" not in message
