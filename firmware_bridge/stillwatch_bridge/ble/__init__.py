"""Bluetooth devices, without I/O. A module here that subclasses `Driver` adds a device."""

import pkgutil
from collections.abc import Collection
from functools import cache
from importlib import import_module

from stillwatch_bridge.ble.driver import Driver


@cache
def drivers() -> list[type[Driver]]:
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return Driver.__subclasses__()


def driver_named(advertised: str | None) -> type[Driver] | None:
    """Guess a device's driver before connecting. Most do not advertise the service we need."""
    return next((d for d in drivers() if (advertised or "").startswith(d.name_prefix)), None)


def driver_serving(services: Collection[str]) -> type[Driver] | None:
    """Return the driver for a connected device that has these services."""
    return next((driver for driver in drivers() if driver.service in services), None)
