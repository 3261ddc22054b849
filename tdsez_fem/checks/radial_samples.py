"""`Samples` on a radial mesh, where each eigenstate is one u(r) with its l."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..model.system import System
from ..spaces.radial import RadialSpace
from .product_samples import ProductSamples


class RadialSamples(ProductSamples):
    """`blocks` are all of each state's coefficients."""

    def __init__(self, system: System, space: RadialSpace, blocks: Sequence[Array]) -> None:
        waves = [np.abs(block).max(axis=0).argmax() for block in blocks]
        self._l = space.waves.l[waves]
        radial = [block[:, wave].real for block, wave in zip(blocks, waves, strict=True)]
        super().__init__(system, space.line, radial)

    def _barrier(self, state: int, x: Array, half_mu: Array) -> Array:
        return self._l[state] * (self._l[state] + 1) * half_mu / x**2

    def _flux_and_source(
        self, x: Array, half_mu: Array, psi: Array, slope: Array, source: Array
    ) -> tuple[Array, Array]:
        """It is R = u/r whose flux is continuous: σ = (u′ − u/r)/2m, and σ′ = g − σ/r."""
        flux = half_mu * (slope - psi / x)
        return flux, source - flux / x
