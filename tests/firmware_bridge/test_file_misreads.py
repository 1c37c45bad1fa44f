"""Tables that could be read wrongly without a word, or refused for no good reason."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import open_recording
from tests.firmware_bridge.reading import T0_NS, T0_S, moments, read, saved, summary, table
from tests.support.logger_files import wrist

N = 1000
XYZ = wrist(N).round(4)
T_NS = T0_NS + np.arange(N) * 20_000_000


def assert_clean(path, xyz=XYZ, atol=1e-4):
    t_ns, found, warnings = read(path, tz="UTC")
    np.testing.assert_array_equal(t_ns, T_NS)
    np.testing.assert_allclose(found, xyz, atol=atol)
    return warnings


@pytest.mark.parametrize(
    "names",
    [
        "Z (g),Y [g],X",
        "accZ (g),accY,accX",
        "az (g),ay,ax",
        "Acc Z (up),Acc Y (left),Acc X (forward)",
        "vertical (z),lateral (y),forward (x)",
        "acc_with_gravity_z,acc_with_gravity_y,acc_with_gravity_x",
        "Protocol Acc Z,Protocol Acc Y,Protocol Acc X",
    ],
)
def test_axes_are_found_by_name_and_not_by_place(names, tmp_path):
    assert not assert_clean(saved(tmp_path, table(T_NS, XYZ[:, ::-1], f"time,{names}")))


def test_columns_taken_by_place_under_an_unknown_header_are_reported(tmp_path):
    assert "in that order" in assert_clean(saved(tmp_path, table(T_NS, XYZ, "time,a1,a2,a3")))


def running(mean_g, swing_g):
    return mean_g + swing_g * np.sin(2 * np.pi * 2.7 * np.arange(N)[:, None] / 50 + [0, 1, 2])


@pytest.mark.parametrize("one_g", [1, 9.80665, 1000])
@pytest.mark.parametrize(
    ("mean_g", "swing_g"), [([0, 1, 0], 2), ([0, 1, 0], 5), ([0.9, 1.5, 0], 1.5)]
)
def test_a_recording_of_running_alone(mean_g, swing_g, one_g, tmp_path):
    xyz = running(mean_g, swing_g)
    assert "never rests" in assert_clean(saved(tmp_path, table(T_NS, xyz * one_g)), xyz)


@pytest.mark.parametrize(
    ("xyz", "header"),
    [
        (running(0, 2), "time,x,y,z"),
        (running(0, 20), "time,x,y,z"),
        (running([0, 1, 0], 4), "time,x (m/s²),y (m/s²),z (m/s²)"),
        (running([0, 1, 0], 4), "time,linear_x,linear_y,linear_z"),
        (2 * XYZ, "time,x,y,z"),
    ],
)
def test_movement_is_not_taken_for_gravity(xyz, header, tmp_path):
    with pytest.raises(BadInput, match="gravity"):
        read(saved(tmp_path, table(T_NS, xyz, header)))


@pytest.mark.parametrize("rates_hz", [(100, 25), (25, 100), (200, 10), (10, 100)])
def test_a_change_of_rate_in_a_short_file(rates_hz, tmp_path):
    t_ns = T0_NS + np.cumsum(np.repeat([10**9 // rate for rate in rates_hz], [4200, 1800]))
    recording = open_recording(saved(tmp_path, table(t_ns, wrist(len(t_ns)))), tz="UTC")
    chunks = list(recording.samples())
    np.testing.assert_array_equal(np.concatenate([chunk.t_ns for chunk in chunks]), t_ns)
    assert (chunks[0].rate_hz, chunks[-1].rate_hz) == rates_hz
    assert recording.warnings == ["The sampling rate changes within the file."]


@pytest.mark.parametrize(
    ("rate_hz", "lost", "jitter_ms"),
    [
        (50, 0.15, 0),
        (50, 0.3, 2),
        (100, 0.2, 0),
        (104, 0, 0),
        (104, 0.2, 0),
        (833, 0, 0),
        (50, 0, 9),
    ],
)
def test_the_rate_outlasts_lost_rows_jitter_and_rounding(rate_hz, lost, jitter_ms, tmp_path):
    random = np.random.default_rng(0)
    t_ms = np.arange(4000) * 1000 / rate_hz + random.uniform(-jitter_ms, jitter_ms, 4000)
    t_ms = T0_NS // 10**6 + np.rint(t_ms[random.random(4000) >= lost]).astype(int)
    found = summary(saved(tmp_path, table(t_ms, wrist(len(t_ms)))), tz="UTC")
    assert found["rate_hz"] == pytest.approx(rate_hz, rel=0.005)
    assert (found["samples"], found["warnings"]) == (len(t_ms), [])


@pytest.mark.parametrize(("delimiter", "wild"), [(";", 50), ("\t", 1)])
def test_a_wild_whole_number_does_not_turn_decimal_commas_into_thousands(delimiter, wild, tmp_path):
    rows = [[f"{value:.3f}".replace(".", ",") for value in row] for row in XYZ * 9.80665]
    rows[:wild] = [["999"] * 3] * wild
    lines = [["time", *"xyz"], *([str(t), *row] for t, row in zip(T_NS, rows, strict=True))]
    _, xyz, _ = read(saved(tmp_path, "".join(delimiter.join(line) + "\n" for line in lines)))
    np.testing.assert_allclose(xyz, XYZ[wild:], atol=1e-4)


@pytest.mark.parametrize("gap_min", [(10, 30), (15, 50), (19, 70), (5, 85)])
def test_a_gap_across_the_hour_that_comes_twice(gap_min, tmp_path):
    oslo, start_s = ZoneInfo("Europe/Oslo"), datetime(2026, 10, 25, 0, 40, tzinfo=UTC).timestamp()
    t_s = start_s + np.r_[0 : 60 * gap_min[0] : 0.5, 60 * gap_min[1] : 6000 : 0.5]
    shown = [f"{datetime.fromtimestamp(t, oslo):%Y-%m-%d %H:%M:%S.%f}" for t in t_s]
    t_ns, _, warnings = read(saved(tmp_path, table(shown, wrist(len(shown)))), tz=oslo)
    np.testing.assert_array_equal(t_ns // 10**6, t_s * 1000)
    assert not warnings


@pytest.mark.parametrize("cut", [2, 4, 5, 6])
def test_a_table_cut_off_inside_its_last_number(cut, tmp_path):
    _, xyz, warnings = read(saved(tmp_path, table(T_NS, XYZ)[:-cut]))
    np.testing.assert_allclose(xyz, XYZ[:-1], atol=1e-5)
    assert "cut off inside its last row" in warnings


def test_a_zeroed_stretch_in_rows_without_times_is_reported(tmp_path):
    rows = "0,0,64\n" * 100
    content = f"{T0_S},{T0_S},{T0_S}\n32,32,32\n{rows}{chr(0) * 70}{rows}"
    assert "dated too early" in read(saved(tmp_path, content))[2]


def with_times(pattern, header="time,x,y,z"):
    pairs = enumerate(zip(moments(N), T_NS, strict=True), start=1)
    return table([pattern.format(n=n, at=at, t=t) for n, (at, t) in pairs], XYZ, header)


READABLE = {
    "many empty rows first": table(T_NS, XYZ, "time,x,y,z" + "\n,,," * 300),
    "units after an empty row": table(T_NS, XYZ, "time,x,y,z\n\nns,g,g,g"),
    "a date and a time as the title": "Left\n14.03.2026\n09:00\n1\n\n" + table(T_NS, XYZ),
    "a title that names the axes": "Time, x, y, z, of the left wrist\n" + table(T_NS, XYZ),
    "R's row numbers": with_times('"{n}",{t}'),
    "the start on each row": with_times(f"{T0_S},{{t}}", "start_time,timestamp,x,y,z"),
    "the minute on each row": with_times("{at:%Y-%m-%d %H:%M},{t}", "time,unix,x,y,z"),
    "Go's times": with_times("{at:%Y-%m-%d 10:%M:%S.%f} +0100 CET"),
    "Java's times": with_times("{at:%Y-%m-%dT10:%M:%S.%f}+01:00[Europe/Oslo]"),
}


@pytest.mark.parametrize("content", READABLE.values(), ids=READABLE)
def test_each_is_read_like_the_clean_file(content, tmp_path):
    assert not assert_clean(saved(tmp_path, content))


@pytest.mark.parametrize("rates_hz", [(50, 4), (4, 50), (1, 50)])
def test_a_slow_stretch_does_not_cost_the_whole_file(rates_hz, tmp_path):
    t_ns = T0_NS + np.cumsum(np.repeat([10**9 // rate for rate in rates_hz], 1000))
    recording = open_recording(saved(tmp_path, table(t_ns, wrist(len(t_ns)))), tz="UTC")
    assert {chunk.rate_hz for chunk in recording.samples()} == {50}
    assert recording.warnings == ["The sampling rate changes within the file."]
