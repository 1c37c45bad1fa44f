"""Settings: flags outrank the environment, which outranks `settings.toml` in the data folder."""

import tomllib
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError
from pydantic_settings import (
    BaseSettings,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.prompts import PromptSettings

HOST_NAME = r"^[A-Za-z0-9]([A-Za-z0-9.-]{0,251}[A-Za-z0-9])?$"


class Settings(BaseSettings):
    """What `docs/gateway.md` lists."""

    model_config = SettingsConfigDict(
        env_prefix="STILLWATCH_", env_nested_delimiter="__", extra="forbid", frozen=True
    )
    mqtt_port: int = Field(default=1883, ge=1, le=65535)
    http_port: int = Field(default=8750, ge=1, le=65535)
    lan: bool = False
    lan_address: IPv4Address | None = None
    host_names: tuple[Annotated[str, Field(pattern=HOST_NAME)], ...] = ()
    tls: bool = True
    tls_cert: Path | None = None
    tls_key: Path | None = None
    broker: str | None = Field(default=None, repr=False)
    raw_days: float = Field(default=14, ge=0, le=36500)
    max_store_gb: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    metrics_token: str | None = Field(default=None, min_length=16, pattern=r"^[!-~]+$", repr=False)
    log_format: Literal["auto", "json", "text"] = "auto"
    reorder_wait_s: float = Field(default=20, gt=0, le=3600)
    bluetooth_adapter: str | None = None
    bluetooth_max_links: int = Field(default=5, ge=1)
    prompts: PromptSettings = PromptSettings()

    @property
    def uses_tls(self) -> bool:
        return self.lan and self.tls

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # The file's values come in as the constructor's arguments.
        return env_settings, init_settings


def load_settings(folder: DataFolder, **flags: object) -> Settings:
    """Return the settings in force. A flag that is None was not given."""
    given = {name: value for name, value in flags.items() if value is not None}
    where = f"{folder.settings} or a STILLWATCH_ variable"
    try:
        settings = Settings(**_read_file(folder))
    except SettingsError as error:
        raise BadInput(f"A setting in {where} cannot be read: {error}.") from None
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(map(str, problem["loc"]))
        unknown = problem["type"] == "extra_forbidden"
        cause = "there is no such setting" if unknown else problem["msg"].lower()
        raise BadInput(f"`{name}` in {where}: {cause}. See docs/gateway.md.") from None
    return settings.model_copy(update=given)


def _read_file(folder: DataFolder) -> dict[str, Any]:
    try:
        raw = folder.settings.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return {}
    try:
        # Windows editors add a byte-order mark, or save as UTF-16.
        is_utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        values = tomllib.loads(raw.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise BadInput(f"{folder.settings} is not TOML in UTF-8: {error}. Correct it.") from None
    for name in values.keys() - Settings.model_fields.keys():
        raise BadInput(f"`{name}` in {folder.settings}: there is no such setting. Remove it.")
    return values
