"""Access control by bearer token.

The middleware is installed only if at least one token is set. A request then needs a token with
the role that its route declares, or with a higher role.
"""

import base64
import hashlib
import hmac
import re
from collections.abc import Mapping, Sequence

from fastapi import Response
from starlette.datastructures import Headers
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from perone.server.declaration import Declaration, declaration_of
from perone.server.responses import problem_response
from perone.server.settings import ROLES

_ANY_PATH = re.compile("")
# A browser cannot be told to send a bearer token, but this challenge makes it ask for a password.
_BROWSER_CHALLENGE = 'Basic realm="PerOnE: any name, and the read token"'


class AccessControl:
    """Middleware that refuses a request before its body is read or a cache can answer it.

    A route without a declaration needs the admin token. So does every route that comes after a
    nested router, because that router's paths cannot be seen from here. Add routes to the
    application itself.
    """

    def __init__(
        self, app: ASGIApp, tokens: Mapping[str, str], routes: Sequence[BaseRoute]
    ) -> None:
        self._app = app
        # All digests have the same length, so comparing them does not reveal a token's length.
        self._digest_by_role = {role: _digest(token.encode()) for role, token in tokens.items()}
        # These are the router's own patterns, in its order. Calling each route's `matches` instead
        # would slow down the GET of a cached association.
        self._routes = []
        for route in routes:
            pattern = getattr(route, "path_regex", _ANY_PATH)
            declaration = declaration_of(route) or Declaration("admin")
            self._routes.append((getattr(route, "methods", None), pattern, declaration))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        """Return the 401 or 403 response for this request, or None if the request is allowed."""
        declaration = self._find_declaration(scope)
        needed = declaration.role
        if needed == "anyone":
            return None
        header = Headers(scope=scope).get("authorization", "")
        given = self._find_role(_parse_token(header, allow_basic=declaration.for_browsers))
        if given is None:
            challenge = _BROWSER_CHALLENGE if declaration.for_browsers else "Bearer"
            detail = f"this needs the {needed} token; send it as Authorization: Bearer TOKEN"
            return problem_response(401, detail, headers={"WWW-Authenticate": challenge})
        if ROLES.index(given) < ROLES.index(needed):
            return problem_response(403, f"this needs the {needed} token, not the {given} token")
        return None

    def _find_declaration(self, scope: Scope) -> Declaration:
        """Return the declaration of the route that will handle this request."""
        method = "GET" if scope["method"] == "HEAD" else scope["method"]
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        for spelling in path, path.rstrip("/"):  # The router redirects away a trailing slash.
            for methods, pattern, declaration in self._routes:
                if (not methods or method in methods) and pattern.match(spelling):
                    return declaration
        # No route matches. Even the 404 or 405 that follows needs a token.
        return Declaration("read" if method == "GET" else "admin")

    def _find_role(self, token: bytes) -> str | None:
        """Return the token's role, if it has one. Every role is compared, in constant time."""
        digest, known = _digest(token), self._digest_by_role
        roles = [role for role in known if hmac.compare_digest(digest, known[role])]
        return roles[0] if roles else None


def _parse_token(header: str, *, allow_basic: bool) -> bytes:
    """Return the token in an Authorization header, or empty bytes if it holds none.

    With `allow_basic`, the password of basic authentication also counts as a token.
    """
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
