"""The models that a gateway scores with."""

from sqlalchemy import Connection

from stillwatch_edge.folder import DataFolder
from stillwatch_models.scoring import Models, load_models


def installed_models(folder: DataFolder, connection: Connection) -> Models:
    """Return the models in force. A gateway asks at its start, and after `roster_changed`."""
    return load_models()
