"""The cost of a slot, which the controller minimises: an α-fair cost with an overload penalty."""

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from perone.model.fields import Strict

Floats = NDArray[np.float64]

VIOLATION_TOLERANCE = 1e-6  # A load must exceed the threshold by this much to count as a violation.
MAX_SLOPE = 1e100  # The limit on `overload_slope`, which keeps costs finite.


class Objective(Strict):
    """The cost V of a slot, which is a sum over the loads ρ of the access points.

    V = Σ φ(min(ρ, ρ0)) + ψ φ′(ρ0) max(ρ − ρ0, 0), where φ′(ρ) = (1 − ρ)^−α and φ(0) = 0.

    By default, V is the sum of all loads, with any load above 0.8 counted ten times.
    """

    alpha: float = Field(default=0.0, ge=0, description="α: 0 minimises load, and 2 delay")
    load_threshold: float = Field(default=0.8, gt=0, le=1, description="ρ0: the overload limit")
    penalty: float = Field(default=10.0, ge=1, le=1e30, description="ψ; V is not convex below 1")

    @model_validator(mode="after")
    def _slope_is_finite(self) -> Self:
        if self.alpha == 0:
            return self
        if self.load_threshold == 1:
            raise ValueError("load_threshold must be below 1 when alpha is above 0")
        if -self.alpha * math.log1p(-self.load_threshold) > math.log(MAX_SLOPE / self.penalty):
            raise ValueError("alpha is too large for this load_threshold: the cost would overflow")
        return self

    @property
    def overload_slope(self) -> float:
        """Return ψ φ′(ρ0), the cost of each unit of load above the threshold."""
        return self.penalty * math.pow(1 - self.load_threshold, -self.alpha)

    def fair(self, loads: Floats) -> Floats:
        """Return the α-fair cost φ of each load. The loads must not exceed the threshold."""
        if self.alpha == 0:
            return loads
        if self.alpha == 1:
            return -np.log1p(-loads)
        return np.expm1((1 - self.alpha) * np.log1p(-loads)) / (self.alpha - 1)

    def costs(self, loads: Floats) -> Floats:
        """Return each load's term of the cost V."""
        within = np.minimum(loads, self.load_threshold)
        return self.fair(within) + self.overload_slope * (loads - within)

    def cost(self, loads: Floats) -> float:
        """Return the cost V of a slot with these loads."""
        return float(self.costs(loads).sum())

    def slopes(self, loads: Floats) -> Floats:
        """Return the derivative V′ at each load. At the threshold itself, this is the lower one."""
        fair = (1 - np.minimum(loads, self.load_threshold)) ** -self.alpha
        return np.where(loads > self.load_threshold, self.overload_slope, fair)

    def violated(self, loads: Floats) -> NDArray[np.bool_]:
        """Return a mask of the loads that are over the threshold."""
        return loads > self.load_threshold + VIOLATION_TOLERANCE
