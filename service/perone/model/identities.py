"""3GPP's identities of cells, slices and users.

Only the export of policies for O-RAN's A1 interface needs them.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from perone.model.fields import Strict

UeId = Annotated[str, Field(pattern="^[A-Fa-f0-9]{16}$")]


class Plmn(Strict):
    """An operator's mobile country and network codes. They are text, as leading zeros matter."""

    mcc: str = Field(pattern="^[0-9]{3}$")
    mnc: str = Field(pattern="^[0-9]{2,3}$")


class CellId(Plmn):
    """A global cell id, with `nci` for NR or `eci` for LTE."""

    nci: int | None = Field(default=None, ge=0, lt=2**36)
    eci: int | None = Field(default=None, ge=0, lt=2**28)

    @model_validator(mode="after")
    def _has_one_number(self) -> Self:
        if (self.nci is None) == (self.eci is None):
            raise ValueError("give exactly one of nci and eci")
        return self


class SliceId(Plmn):
    """A network slice: its service type `sst`, and its differentiator `sd` if it has one."""

    sst: int = Field(ge=0, le=255)
    sd: str | None = Field(default=None, pattern="^[A-Fa-f0-9]{6}$")
