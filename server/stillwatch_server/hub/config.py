"""`hub.json`: all that a hub's workers and commands need. It holds the keys that sign logins."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from stillwatch_edge.uplink.link import require
from stillwatch_edge.uplink.login import Certificate, Seed, Server


class HubConfig(BaseModel):
    """The seeds are those of the cluster's operator, and of its three NATS accounts."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)
    database: str = Field(repr=False)
    servers: tuple[Server, ...] = Field(min_length=1)
    certificate: Certificate
    operator_seed: Seed
    system_seed: Seed
    workers_seed: Seed
    sites_seed: Seed

    @classmethod
    def read(cls, folder: DataFolder) -> Self:
        require("nats", "psycopg")
        path = config_file(folder)
        try:
            return cls.model_validate_json(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            raise BadInput(
                f"{folder.root} holds no hub. Name the right folder with --data, "
                "or begin with `stillwatch hub init`."
            ) from None
        except ValidationError as error:
            problem = error.errors()[0]
            where = "".join(f"`{name}` in " for name in problem["loc"][:1])
            raise BadInput(
                f"{where}{path} cannot be used: {problem['msg']}. Correct it, or copy the file "
                "from another worker."
            ) from None

    def store(self, folder: DataFolder) -> Store:
        return Store.connect(self.database, folder)


def config_file(folder: DataFolder) -> Path:
    return folder.root / "hub.json"
