"""(E M − K)⁻¹ on one axis, by band solves: in 1D, or for each l of a radial mesh."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import sparse

from ..arrays import Array
from .end_term import EndTerm

if TYPE_CHECKING:
    from ..engines.nodal.lines import Envelope
    from ..operators.basis import Matrix
    from ..operators.interface import Operators
    from ..operators.terms import Operator

_FAINT = 1e-24  # of the norm: a wave with less is left out
_ENERGIES_AT_ONCE = 32
# The distances from the real axis at which a step function is summed, over the energies' scale.
_HEIGHTS = np.exp(np.arange(-14, 21, 0.75))


@dataclass(frozen=True, eq=False)
class Line:
    """A state ψ, with the symmetric matrices K = H + l(l + 1) barrier − iW and M of its waves.

    A box of one axis has a single wave, with l = 0.
    """

    H: sparse.csr_array
    barrier: sparse.csr_array
    W: sparse.csr_array
    M: sparse.csr_array
    psi: Array
    """Indexed [wave, unknown]."""
    l: Array
    m: Array

    @property
    def norm(self) -> float:
        return self._norm(self.psi)

    def responses(
        self, energies: Array, probes: Array, ends: Callable[[int], Array] | None = None
    ) -> Array:
        """probe (K − E M)⁻¹ M ψ for some probes [probe, unknown], as [energy, probe, wave].

        Args:
            ends: From l to what K's first and last diagonal entry gain, as [end, energy].
        """
        result = np.empty((len(energies), len(probes), len(self.l)), complex)
        for l, own, entries in self._by_l(absorbing=True):
            matrices, sources = entries - energies * self._entries(self.M), self._sources[own]
            if ends:
                matrices[self._envelope.diagonal[[0, -1]]] += ends(l)
            # The matrix is symmetric, so whichever are fewer can be solved for.
            if len(sources) <= len(probes):
                result[..., own] = (probes @ self._solve(matrices, sources)).T
            else:
                result[..., own] = (sources @ self._solve(matrices, probes)).transpose(2, 0, 1)
        return result

    def norm_above(self, threshold: float, scale: float) -> float:
        """By the step θ(x) = ½ + (1/π) ∫₀^∞ Re 1/(x − iy) dy, of x = H₀ − threshold."""
        heights, total = scale * _HEIGHTS, 0.0
        weights = np.log(heights[1] / heights[0]) / np.pi * heights
        for _, own, entries in self._by_l(absorbing=False):
            matrices = entries - (threshold + 1j * heights) * self._entries(self.M)
            parts = np.vstack([self._sources[own].real, self._sources[own].imag])
            real, imaginary = np.split(self._solve(matrices, parts).real @ weights, 2)
            total += self._norm(self.psi[own] / 2 + real + 1j * imaginary)
        return total

    def _by_l(self, *, absorbing: bool) -> Iterator[tuple[int, Array, Array]]:
        """Each l, with the places of its waves and the entries of its K."""
        common = self._entries(self.H) - 1j * absorbing * self._entries(self.W)
        for l in np.unique(self.l).tolist():
            yield l, np.flatnonzero(self.l == l), common + l * (l + 1) * self._entries(self.barrier)

    def _solve(self, matrices: Array, rows: Array) -> Array:
        """With each of some matrices [entry, matrix], for each row: [row, unknown, matrix]."""
        factors = self._envelope.factorise(matrices[None])
        result = np.repeat(rows.astype(complex)[..., None], matrices.shape[1], axis=-1)
        for block in result:
            self._envelope.solve(factors, block, 0)
        return result

    def _norm(self, rows: Array) -> float:
        return float(np.vdot(rows.T, self.M @ rows.T).real)

    def _entries(self, matrix: sparse.csr_array) -> Array:
        return self._in_envelope[id(matrix)]

    @cached_property
    def _in_envelope(self) -> dict[int, Array]:
        matrices = self.H, self.barrier, self.W, self.M
        return {id(A): self._envelope.entries(A)[:, None] for A in matrices}

    @cached_property
    def _sources(self) -> Array:
        return np.ascontiguousarray((self.M @ self.psi.T).T)

    @cached_property
    def _envelope(self) -> "Envelope":
        from ..engines.nodal.lines import Envelope  # Numba takes a second to start

        return Envelope(self.M.shape[0], [self.H, self.barrier, self.W, self.M])


def line_of(operators: "Operators", vector: Array, absorber: "Operator | None") -> Line:
    """For an engine whose unknowns run along the axis, and of which every rank has them all."""
    first, second, psi, l, m = (
        operators,
        operators,
        vector[None],
        np.zeros(1, int),
        np.zeros(1, int),
    )
    if operators.system.mesh.has_partial_waves:
        from ..engines.nodal.waves import WaveOperators  # which such a mesh has started already

        assert isinstance(operators, WaveOperators)
        waves, psi = operators.basis.space.waves, vector.reshape(operators.basis.shape).T
        first, second = operators.of_wave(0, 0), operators.of_wave(min(waves.l_max, 1), 0)
        norms = np.sum(np.abs(psi) ** 2, axis=1)
        psi, l, m = (part[norms >= _FAINT * norms.sum()] for part in (psi, waves.l, waves.m))
    H, M = _symmetrised(first.hamiltonian).real, _symmetrised(first.overlap).real
    barrier = (_symmetrised(second.hamiltonian).real - H) / 2
    W = -_symmetrised(first.matrix(absorber)).imag if absorber else 0 * M
    return Line(H, barrier, W, M, psi, l, m)


def _symmetrised(matrix: "Matrix") -> sparse.csr_array:
    """Symmetric to the last bit, which halves its factors."""
    A = matrix.as_scipy()
    return sparse.csr_array((A + A.T) / 2)


@dataclass(frozen=True, eq=False)
class LineEndTerm(EndTerm):
    line: Line
    probes: Array
    """From the unknowns to a sample of one wave, as [face, value or slope, unknown]."""
    places: Array | None
    """On a sphere: whether each of its waves is one of the line's."""

    def samples_at(self, energies: Array) -> Array:
        probes = self.probes.reshape(-1, self.probes.shape[-1])
        batches = np.split(energies, range(_ENERGIES_AT_ONCE, len(energies), _ENERGIES_AT_ONCE))
        responses = np.concatenate([self.line.responses(some, probes) for some in batches])
        by_wave = -1j * responses.reshape(len(energies), *self.probes.shape[:2], -1)
        if self.places is None:
            return by_wave[..., 0]
        samples = np.zeros((*by_wave.shape[:-1], len(self.places)), complex)
        samples[..., self.places] = by_wave
        return samples

    def norm_above(self, threshold: float, scale: float) -> float:
        return self.line.norm_above(threshold, scale)

    def through(self, faces: slice) -> Self:
        return replace(self, probes=self.probes[faces])
