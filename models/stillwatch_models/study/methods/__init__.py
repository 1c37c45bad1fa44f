"""The methods of `evaluate` and `train`: a package each, imported only when it is asked for."""

import pkgutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_models.study.method import Method, Option

_EXTRAS = {
    **dict.fromkeys(("sklearn", "skl2onnx", "onnx", "imblearn", "xgboost", "joblib"), "train"),
    "threadpoolctl": "train",
    "torch": "deep",
}


def method_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]


def find_method(name: str, *, quick: bool = False, options: Sequence[str] = ()) -> "Method":
    """Return the method of that name, set up with options of the form `NAME=VALUE`."""
    if (spelled := name.strip().lower().replace("_", "-")) not in method_names():
        raise BadInput(f"--method {name} is unknown. Use one of: {', '.join(method_names())}.")
    with explaining_extras():
        kind: type[Method] = import_module(f"{__name__}.{spelled.replace('-', '_')}").METHOD
    known = {option.name: option for option in kind.options}
    chosen = {option.name: option.default for option in kind.options}
    for given in options:
        key, equals, text = (part.strip() for part in given.partition("="))
        if key not in known or not equals:
            listed = "".join(f"\n  {each.name}: {each.help}" for each in kind.options)
            remedy = f"Write NAME=VALUE, with one of:{listed}" if listed else "It takes none."
            raise BadInput(f"--option {given} is not an option of {kind.name}. {remedy}")
        chosen[key] = _value(known[key], text)
    return kind(quick, chosen)


@contextmanager
def explaining_extras() -> Iterator[None]:
    """Turn the lack of an optional library into the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if library not in _EXTRAS:
            raise
        checkout, extra = Path(__file__).parents[4], _EXTRAS[library]
        is_checkout = (checkout / "pyproject.toml").exists()
        wanted = f"-e '{checkout}[{extra}]'" if is_checkout else f"'stillwatch[{extra}]'"
        raise BadInput(
            f"This needs {library}, from the `{extra}` extra. "
            f"Install it with: {sys.executable} -m pip install {wanted}"
        ) from None


def _value(option: "Option", text: str) -> Any:
    try:
        value = option.parse(text)
    except ValueError as error:
        cause = f" {error}" if isinstance(error, BadInput) else ""
        raise BadInput(
            f"--option {option.name}={text} cannot be used.{cause} {option.name}: {option.help}"
        ) from None
    if isinstance(value, Path) and not value.exists():
        raise BadInput(f"--option {option.name}: {value} does not exist. Check the path.")
    return value
