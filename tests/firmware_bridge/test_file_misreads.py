"""Tables that could be read wrongly without a word, or refused for no good reason."""

import numpy as np
import pytest

from stillwatch_bridge.errors import BadInput
from tests.firmware_bridge.reading import T0_NS, read, saved, table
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
