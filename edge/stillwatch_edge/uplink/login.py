"""A login to a hub's cluster, as a site gets it in a file."""

import ssl
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from stillwatch_bridge.errors import BadInput

# A site's name is one word of a NATS subject.
SITE_NAME = r"^[a-z0-9][a-z0-9_-]{0,39}$"
_MAX_FILE_BYTES = 64 * 1024


def _trusting(pem: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cadata=pem)
    return context


def _checked(pem: str) -> str:
    try:
        _trusting(pem)
    except (ssl.SSLError, TypeError):
        raise ValueError("not a certificate") from None
    return pem


Certificate = Annotated[str, Field(repr=False), AfterValidator(_checked)]
Seed = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$", repr=False)]
Server = Annotated[str, Field(pattern=r"^nats://[A-Za-z0-9.-]+:[0-9]{1,5}$")]


class Login(BaseModel):
    """Where a cluster is, the one certificate that it must show, and who we are to it."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)
    site: str = Field(pattern=SITE_NAME)
    hub: str  # tells one hub from another
    servers: tuple[Server, ...] = Field(min_length=1)
    certificate: Certificate
    token: str = Field(repr=False)
    seed: Seed

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                return cls.model_validate_json(file.read(_MAX_FILE_BYTES))
        except OSError as error:
            cause = f"cannot be read: {error.strerror}"
        except ValidationError:
            cause = "is not a site's login"
        raise BadInput(f"{path} {cause}. Give the file that `stillwatch hub add-site` wrote.")

    @property
    def membership(self) -> str:
        """What stays the same when a site is given a new login."""
        return f"{self.hub} {self.site}"

    def tls(self) -> ssl.SSLContext:
        return _trusting(self.certificate)
