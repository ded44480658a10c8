"""The Python client of a running service.

Modules:
    client: `Client`, whose methods call the service's routes, and `ServiceError`.
    replay: sending a whole recorded trace through a client, and resuming an interrupted replay.
"""

from perone.client.client import Client, ServiceError
from perone.exports.users import pick_access_point
from perone.model.replies import Answer, Association, Score, Status

__all__ = [
    "Answer",
    "Association",
    "Client",
    "Score",
    "ServiceError",
    "Status",
    "pick_access_point",
]
