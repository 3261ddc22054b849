"""What a detector has recorded of a finished run, and the amplitudes b(k) that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .directions import Grid
from .end_term import EndTerm
from .exterior import Exterior
from .faces import Faces
from .surface import Surface
from .volkov import FreeMotion

_ENTRIES_AT_ONCE = 2_000_000
_WORTH_MODES = 150  # directions
_TRIALS = 240  # momenta, from which the modes are found
_LEFT_OUT = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Flux:
    """It is in the gauge in which A ends at zero, so that k is an electron's final momentum."""

    surface: Surface
    exteriors: tuple[Exterior, ...]
    """One for each face."""
    k_max: float
    push: Array
    """The A at the run's end, in the run's own gauge."""
    samples: Array
    """The terms of the time integral. Each lacks only the part of exp(iΦ) that depends on k."""
    motion: FreeMotion
    """At the time of each sample, and last at the run's end."""
    final_phases: Array
    """The rest of Φ at the end, beyond each face."""
    end: EndTerm | None
    absorbed: float
    """The norm that the run has lost."""
    initially_outside: float
    """The norm that lay beyond the surface at the start."""
    doubts: tuple[str, ...]
    """The reasons not to trust it that were plain without a spectrum."""

    @property
    def duration(self) -> float:
        return float(self.motion.elapsed[-1])

    @property
    def excursions(self) -> Array:
        """How far a free electron at rest is from where it ends up, at each time of `motion`."""
        return np.asarray((self.motion.B - self.motion.B[-1]) / self.exteriors[0].mass)

    def on_spheres(self, sizes: Array, grid: Grid) -> Array:
        """b at some sizes of the momentum, as coefficients of a grid's harmonics: [size, harmonic].

        Its phase is that of the stationary waves after the field, from the run's middle. So it
        turns as slowly as can be with k.
        """
        exterior, mass = self.exteriors[0], self.exteriors[0].mass
        energies = sizes**2 / (2 * mass)
        directions = grid.directions
        if self.surface.dimension > self.motion.B.shape[1]:  # on a cylinder
            directions = directions[..., [0, 2]]
        along = np.inner(self.excursions, directions)  # [time, *directions]
        turns = np.exp(1j * np.outer(energies, self.motion.elapsed - self.duration / 2))
        modes = _modes(sizes, along)

        def terms() -> Iterator[Array]:
            """For each size, the samples. The end term is one more, at the last time."""
            samples = np.concatenate([self.samples, np.zeros((1, *self.surface.shape))])
            after = self.end.samples_at(exterior.potential + energies) if self.end else None
            for n in range(len(sizes)):
                if after is not None:
                    samples[-1] = self._at_the_end(after[n])
                yield samples if modes is None else np.tensordot(modes.T * turns[n], samples, 1)

        result = []
        for n, integrals in enumerate(self.surface.integrals(sizes, terms(), exterior, grid)):
            shaking = np.exp(1j * sizes[n] * along)
            if modes is None:
                result.append(np.tensordot(turns[n], shaking * integrals, 1))
            else:
                result.append(np.sum(np.tensordot(modes.T.conj(), shaking, 1) * integrals, axis=0))
        return 0.5j / mass * grid.expand(np.array(result))

    def at(self, momenta: Array) -> tuple[Array, Array]:
        """In a box, b at any momenta [momentum, axis]: the run's own part, and the end term."""
        assert isinstance(self.surface, Faces)
        exterior, mass = self.exteriors[0], self.exteriors[0].mass
        during, after = np.zeros((2, len(momenta)), complex)
        longest = max(len(self.samples), self.samples[0].size // 12, 200)  # for each momentum
        order = np.argsort(momenta[:, -1], kind="stable")  # in a cube, each plane takes work
        at_once = max(_ENTRIES_AT_ONCE // longest, 1)
        for some in (order[first : first + at_once] for first in range(0, len(order), at_once)):
            k = momenta[some]
            waves = np.exp(1j * self.motion.phases(k, mass))
            during[some] = np.sum(waves[:-1] * self.surface.at(self.samples, k), axis=0)
            if self.end:
                energies = exterior.potential + np.sum(k**2, axis=1) / (2 * mass)
                weights, samples = self.end.factors_at(energies)
                terms = weights * self.surface.at(self._at_the_end(samples), k)
                after[some] = waves[-1] * terms.sum(axis=0)
        return 0.5j / mass * during, 0.5j / mass * after

    def through(self, number: int) -> "Flux":
        """On a line, that through one of the faces alone."""
        assert isinstance(self.surface, Faces)
        own = slice(number, number + 1)
        return replace(
            self,
            surface=replace(self.surface, faces=self.surface.faces[own]),
            exteriors=self.exteriors[own],
            samples=self.samples[:, own],
            final_phases=self.final_phases[own],
            end=self.end and self.end.through(own),
        )

    def _at_the_end(self, samples: Array) -> Array:
        """Some of the end term's, with their phases."""
        return samples * np.exp(1j * self.final_phases).reshape(
            -1, *[1] * (len(self.surface.shape) - 1)
        )

    def __repr__(self) -> str:
        return f"Flux through a surface at {self.surface.radius:g} bohr, up to k = {self.k_max:g}"


def _modes(sizes: Array, along: Array) -> Array | None:
    """A few orthonormal columns that span exp(i size along) as functions of the time, if any do.

    The samples can then be summed over the time before the many directions are gone through.
    """
    along = along.reshape(len(along), -1)
    if along.shape[1] < _WORTH_MODES:
        return None
    random = np.random.default_rng(0)
    trials = random.choice(sizes, _TRIALS) * along[:, random.integers(along.shape[1], size=_TRIALS)]
    columns, weights, _ = np.linalg.svd(np.exp(1j * trials), full_matrices=False)
    count = np.count_nonzero(weights > _LEFT_OUT * weights[0])
    return columns[:, :count] if count < min(len(along), _TRIALS) / 2 else None
