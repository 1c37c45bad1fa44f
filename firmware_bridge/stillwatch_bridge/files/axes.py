"""Which columns of a table hold acceleration, and in what unit."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import STANDARD_GRAVITY_M_S2
from stillwatch_bridge.tables.bulk import Doubles
from stillwatch_bridge.tables.text import squash

_OTHER_SENSOR = re.compile(r"gyr|mag|(?<!p)rot|quat|orient|angle|angular|euler|deg|dps|rad|compass")
_ACCELERATION = re.compile(r"acc|acel|beschl|versnel|gf|^a?_(axis)?(g|mg|ms2)?$")
_AXIS_LETTER = re.compile(
    r"(?:(?<![^\W_])(?i:a|acc|accel)?|(?<=[a-z])(?=[XYZ]))([xyzXYZ])(?![^\W_])"
)
_WITHOUT_GRAVITY = re.compile(r"lin|user|body|free")
_MAX_NAME_LENGTH = 80
ONE_G_IN_UNITS = (1.0, STANDARD_GRAVITY_M_S2, 1000.0)
# Over two seconds a wrist's own accelerations mostly cancel, and gravity is what remains.
GRAVITY_WINDOW_S = 2
_NEAR_ONE_G = (0.6, 1.6)
_STEADY_SHARE = 0.4
# A swinging arm adds a pull of its own to gravity, and moves by several g about their sum.
_RUNNING_MEAN_G = (0.7, 2.5)
_RUNNING_SWING_G = (0.5, 7.0)


def axis_choices(header: Sequence[str]) -> list[tuple[int, ...]]:
    """Return the columns that may give x, y and z, likeliest first.

    Three names that differ only in the letters x, y and z make a sensor. A choice of six columns
    is an acceleration and the gravity to add to it; if it had gravity already, the sum shows 2 g
    and the next choice is taken.
    """
    names = [name[:_MAX_NAME_LENGTH] for name in header]
    sensors = _sensors(map(squash, names)) or _sensors(map(_lone_letter, names))
    gravity = [sensors.pop(family) for family in list(sensors) if _is_gravity(family)]
    ranked = [sensors[family] for family in sorted(sensors, key=_rank)][:3]
    sums = [motion + pull for motion in ranked[:1] for pull in gravity[:1]]
    return [*sums, *ranked]


def _sensors(keys: Iterable[str]) -> dict[str, tuple[int, ...]]:
    families: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for place, key in enumerate(keys):
        for letter in re.finditer("[xyz]", key):
            family = f"{key[: letter.start()]}_{key[letter.end() :]}"
            families[family].setdefault(letter[0], place)
    return {
        family: (axes["x"], axes["y"], axes["z"])
        for family, axes in families.items()
        if len(axes) == 3 and not _OTHER_SENSOR.search(family)
    }


def _lone_letter(name: str) -> str:
    """Return the axis of a name that differs from its fellows in more: `Vertical (Z)`, `accX`."""
    letters = _AXIS_LETTER.findall(name)
    if len(letters) != 1 or _OTHER_SENSOR.search(squash(name)) or _is_gravity(squash(name)):
        return ""
    return str(letters[0].lower())


def _is_gravity(family: str) -> bool:
    return "grav" in re.split("incl|with|plus", family)[0]


def _rank(family: str) -> tuple[bool, bool]:
    return not _ACCELERATION.search(family), bool(_WITHOUT_GRAVITY.search(family))


def total(values: Doubles) -> Doubles:
    """Return x, y and z from a choice's three or six columns."""
    if values.shape[1] == 3:
        return values
    with np.errstate(all="ignore"):
        return values[:, :3] + values[:, 3:]


def _windows(xyz: Doubles, rate_hz: float) -> Doubles:
    length = min(max(round(GRAVITY_WINDOW_S * rate_hz), 1), len(xyz))
    return xyz[: len(xyz) // length * length].reshape(-1, length, 3)


def steady_sizes(xyz: Doubles, rate_hz: float) -> Doubles:
    """Return the length of each window's mean; 0 where that is small beside the movement."""
    windows = _windows(xyz, rate_hz)
    steady = np.linalg.norm(windows.mean(axis=1), axis=1)
    whole = np.linalg.norm(windows, axis=2).mean(axis=1)
    return np.where(steady >= _STEADY_SHARE * whole, steady, 0.0)


def find_one_g(sizes: Doubles) -> float | None:
    """Return what 1 g is in the file's unit, if most windows show gravity in g, m/s² or mg."""
    for one_g in ONE_G_IN_UNITS:
        if _between(sizes / one_g, _NEAR_ONE_G).mean() >= 0.5:
            return one_g
    return None


def find_one_g_in_motion(xyz: Doubles, rate_hz: float, names: Sequence[str]) -> float | None:
    """Return what 1 g is for a wrist that never rests, as in a recording of one run.

    The evidence is weaker, so nearly every window must agree, and the columns' names too.
    """
    windows = _windows(xyz, rate_hz)
    # A taper keeps the part of a stride at a window's edge out of its mean.
    taper = np.hanning(windows.shape[1] + 2)[1:-1]
    steady = np.linalg.norm(np.average(windows, axis=1, weights=taper), axis=1)
    swing = np.linalg.norm(windows.std(axis=1), axis=1)
    stated = squash(" ".join(names))
    for one_g in ONE_G_IN_UNITS[1:] if "ms2" in stated else ONE_G_IN_UNITS:
        fits = _between(steady / one_g, _RUNNING_MEAN_G) & _between(swing / one_g, _RUNNING_SWING_G)
        if fits.mean() >= 0.9 and not _WITHOUT_GRAVITY.search(stated):
            return one_g
    return None


def _between(values: Doubles, bounds: tuple[float, float]) -> NDArray[np.bool_]:
    return (values > bounds[0]) & (values < bounds[1])
