"""Stillwatch: finds a child's quiet moments in wrist acceleration, and scores the movement in them.

The names in `__all__` are the whole public interface; `docs/python.md` describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stillwatch.api import Pipeline, read
    from stillwatch_bridge.errors import BadInput, StillwatchError
    from stillwatch_bridge.samples import Samples
    from stillwatch_edge.prompts import PromptSettings
    from stillwatch_models.features import window_features
    from stillwatch_models.records import Context, Day, Fragment, Minute, Prompt, Record, Slot

__all__ = [
    "BadInput",
    "Context",
    "Day",
    "Fragment",
    "Minute",
    "Pipeline",
    "Prompt",
    "PromptSettings",
    "Record",
    "Samples",
    "Slot",
    "StillwatchError",
    "read",
    "window_features",
]

_HOMES = {
    "stillwatch.api": ("Pipeline", "read"),
    "stillwatch_bridge.errors": ("BadInput", "StillwatchError"),
    "stillwatch_bridge.samples": ("Samples",),
    "stillwatch_edge.prompts": ("PromptSettings",),
    "stillwatch_models.features": ("window_features",),
    "stillwatch_models.records": (
        "Context",
        "Day",
        "Fragment",
        "Minute",
        "Prompt",
        "Record",
        "Slot",
    ),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import a name on first use, so that the command starts quickly."""
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'stillwatch' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
