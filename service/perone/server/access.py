"""Bearer tokens. Once any is set, a request needs the role that its route declares."""

import base64
import hashlib
import hmac
import re
from collections.abc import Mapping, Sequence

from fastapi import Response
from starlette.datastructures import Headers
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from perone.errors import PeroneError
from perone.server.declaration import Declaration, declaration_of
from perone.server.problems import problem

ROLES = "read", "feed", "admin"  # Each may do all that those before it may.
_ADMIN_ONLY, _ANY_TOKEN = Declaration(role="admin"), Declaration(role="read")
_ANY_PATH = re.compile("")


def tokens_in(environment: Mapping[str, str]) -> dict[str, str]:
    """The tokens by role. A secret's file often ends in a newline, which is dropped."""
    values = {role: environment.get(f"PERONE_{role.upper()}_TOKEN", "").strip() for role in ROLES}
    tokens = {role: token for role, token in values.items() if token}
    for role, token in tokens.items():
        if not (token.isascii() and token.isprintable()):
            raise PeroneError(f"PERONE_{role.upper()}_TOKEN must be printable ASCII")
    if len(set(tokens.values())) < len(tokens):
        raise PeroneError("two of the PERONE_*_TOKEN variables are the same; give each its own")
    return tokens


class AccessControl:
    """Middleware, so that a request is refused before its body is read or a cache answers it.

    A route that declares no role is for the admin alone. So is all that comes after a nested
    router, whose paths cannot be seen from here: add routes to the app itself.
    """

    def __init__(
        self, app: ASGIApp, tokens: Mapping[str, str], routes: Sequence[BaseRoute]
    ) -> None:
        self._app = app
        # Digests have one length, so comparing them shows nothing of a token's.
        self._digest_by_role = {role: _digest(token.encode()) for role, token in tokens.items()}
        # The router's own patterns, in its order. Asking each route would slow the cached GET.
        self._routes = [
            (
                getattr(route, "methods", None),
                getattr(route, "path_regex", _ANY_PATH),
                declaration_of(route) or _ADMIN_ONLY,
            )
            for route in routes
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        declaration = self._declaration_for(scope)
        needed = declaration.role
        if needed == "anyone":
            return None
        header = Headers(scope=scope).get("authorization", "")
        given = self._role_of(_token(header, allow_basic=declaration.for_browsers))
        if given is None:
            # A browser cannot be told to send a bearer token, but it asks for a password.
            ask_for_password = 'Basic realm="PerOnE: any name, and the read token"'
            challenge = ask_for_password if declaration.for_browsers else "Bearer"
            detail = f"this needs the {needed} token, as Authorization: Bearer TOKEN"
            return problem(401, detail, headers={"WWW-Authenticate": challenge})
        if ROLES.index(given) < ROLES.index(needed):
            return problem(403, f"this needs the {needed} token, not the {given} token")
        return None

    def _declaration_for(self, scope: Scope) -> Declaration:
        method = "GET" if scope["method"] == "HEAD" else scope["method"]
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        for spelling in path, path.rstrip("/"):  # The router redirects the first to the second.
            for methods, pattern, declaration in self._routes:
                if (not methods or method in methods) and pattern.match(spelling):
                    return declaration
        return _ANY_TOKEN if method == "GET" else _ADMIN_ONLY  # Just to be told 404 or 405.

    def _role_of(self, token: bytes) -> str | None:
        digest, known = _digest(token), self._digest_by_role
        roles = [role for role in known if hmac.compare_digest(digest, known[role])]
        return roles[0] if roles else None


def _token(header: str, *, allow_basic: bool) -> bytes:
    """The token in an Authorization header; empty if there is none."""
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode()
    try:
        is_basic = allow_basic and scheme.lower() == "basic"
        return base64.b64decode(value).partition(b":")[2] if is_basic else b""
    except ValueError:
        return b""


def _digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()
