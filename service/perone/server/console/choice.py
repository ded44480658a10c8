"""What the reader of a network's page has chosen. It all lives in the address."""

from dataclasses import asdict, dataclass
from typing import Literal
from urllib.parse import urlencode

Loads = Literal["measured", "modelled", "baseline"]


@dataclass(frozen=True)
class Choice:
    """A `slot` among those `before` an instant, a `cell` sought, and the heat map's `loads`."""

    network: str
    slot: int | None = None
    before: int | None = None
    cell: str = ""
    loads: Loads | None = None

    def fields(self, **changes: object) -> dict[str, object]:
        """Those that are set, after some changes."""
        return {k: v for k, v in (asdict(self) | changes).items() if v not in (None, "")}

    def link(self, **changes: object) -> str:
        return "?" + urlencode(self.fields(**changes))
