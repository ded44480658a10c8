"""A JSON answer that FastAPI neither checks nor converts again."""

from fastapi import Response

from perone.engine.shapes import as_json


def respond(content: object, status: int = 200) -> Response:
    return Response(as_json(content), status, media_type="application/json")
