"""The choice of one user's access point from the shares of the user's location."""

import hashlib
import math
from collections.abc import Mapping

from perone.errors import InvalidError


def pick_access_point(user: str | int, shares: Mapping[str, float]) -> str:
    """Return the id of the user's access point, given the `shares` by access point.

    Every process makes the same choice, and many users are spread in proportion to the shares.

    The method is weighted rendezvous hashing. Each pair of a user and an access point has a fixed,
    exponentially distributed time, which is divided by the share, and the earliest time wins. With
    two access points, a change of shares moves the fewest users possible. With more, it moves at
    most twice that many.
    """
    if not all(math.isfinite(share) and share >= 0 for share in shares.values()):
        raise InvalidError("shares", "each share must be a finite number of 0 or more")
    if not any(shares.values()):
        raise InvalidError("shares", "no share is above 0, so the location is unserved")

    def arrival_time(access_point: str) -> float:
        pair = f"{len(access_point)}:{access_point}{user}".encode(errors="surrogatepass")
        draw = int.from_bytes(hashlib.blake2b(pair, digest_size=6).digest())
        return -math.log((draw + 0.5) / 2**48) / shares[access_point]

    return min((name for name, share in shares.items() if share), key=arrival_time)
