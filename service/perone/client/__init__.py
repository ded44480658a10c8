"""A typed client for the service."""

from perone.client.client import Client, ServiceError
from perone.model.messages import Answer, Association, Score, Status

__all__ = ["Answer", "Association", "Client", "Score", "ServiceError", "Status"]
