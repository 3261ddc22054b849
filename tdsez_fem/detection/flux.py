"""What a detector has recorded of a finished run, and the amplitudes b(k) that follow from it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..arrays import Array
from .directions import Grid
from .end_term import EndTerm
from .exterior import Exterior
from .faces import Faces
from .surface import Surface
from .volkov import FreeMotion

_ENTRIES_AT_ONCE = 2_000_000
_FIRST_TRIALS = 100
_WORTH_TRIALS = 20  # momenta that are wanted, for each trial
_LEFT_OUT = 1e-9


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
        times = (self.motion.elapsed - self.duration / 2).reshape(-1, *[1] * (along.ndim - 1))
        samples, kept = _fewer_terms(self.samples, times[:-1] / (2 * mass), along[:-1], sizes)
        # The end term is one more sample, at the last time. It differs from size to size.
        times, along = (values[np.append(kept, -1)] for values in (times, along))
        samples = np.concatenate([samples, np.zeros((1, *self.surface.shape))])
        after = self.end.samples_at(exterior.potential + energies) if self.end else None

        def with_end_term(n: int) -> Array:
            if after is not None:
                samples[-1] = self._at_the_end(after[n])
            return samples

        each = self.surface.integrals(sizes, map(with_end_term, range(len(sizes))), exterior, grid)
        result = [
            np.sum(np.exp(1j * (energy * times + k * along)) * integrals, axis=0)
            for k, energy, integrals in zip(sizes, energies, each, strict=True)
        ]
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


def _fewer_terms(samples: Array, rates: Array, along: Array, sizes: Array) -> tuple[Array, Array]:
    """The same time integral over some of the samples' times, which are returned too.

    Over a narrow range of momenta, exp(i (k² rate + k along)) at a few times determines it at all
    the others. A QR factorisation with pivoting finds those, from its values at trial momenta.
    """
    along, random, count = along.reshape(len(along), -1), np.random.default_rng(0), _FIRST_TRIALS
    while along.shape[1] * len(sizes) >= _WORTH_TRIALS * count and count < 2 * len(samples):
        k, directions = random.choice(sizes, count), random.integers(along.shape[1], size=count)
        trials = np.exp(1j * (np.outer(k**2, rates) + k[:, None] * along[:, directions].T))
        R, order = linalg.qr(trials, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(R.diagonal()) > _LEFT_OUT * abs(R[0, 0]))
        if rank <= 0.6 * count:  # with trials to spare, it holds between them too
            weights = np.empty((rank, len(samples)), complex)
            weights[:, order] = linalg.solve_triangular(R[:rank, :rank], R[:rank])
            return np.tensordot(weights, samples, 1), order[:rank]
        count *= 2
    return samples, np.arange(len(samples))
