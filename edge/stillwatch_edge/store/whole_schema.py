"""Every table of the store, whichever parts of the program happen to be imported."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from sqlalchemy import MetaData

from stillwatch_edge import store
from stillwatch_edge.store.schema import metadata


@cache
def whole_schema() -> MetaData:
    for module in iter_modules(store.__path__, prefix=f"{store.__name__}."):
        if module.name.endswith("_schema"):
            import_module(module.name)
    return metadata
