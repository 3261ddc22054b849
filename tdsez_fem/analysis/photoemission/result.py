"""A photoelectron spectrum, whichever way it was found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...checks.colours import colours_of_samples
from ...errors import warn, whole_number
from ...model.fields.pulse import motion
from ...results.run import Run
from .parts import Part, by_energy, mean_energy, total
from .table import Table

_VALUES_AT_ONCE = 500_000
_AT_REST = 1e-9  # of k_max: stands for a momentum of zero, where b may be infinite
_DIED_OUT = 1e-6  # of the spectrum's peak


@dataclass(frozen=True, eq=False, repr=False)
class Photoelectrons:
    """The distribution of the electrons' momenta, long after the field has ended."""

    method: str
    """How it was found: by "flux" or by "projection"."""
    axes: tuple[str, ...]
    """The names of a momentum's components."""
    plane: str
    """The two along which the field was strongest."""
    photon_energy: float | None
    """Of the run's laser, if it has one that oscillates. Likewise the next."""
    ponderomotive_energy: float | None
    trusted: tuple[float, float]
    """Two energies. Below the first, the potential's tail or the absorber may distort it by 5%.
    Above the second, the cells get an electron's speed wrong by 1%."""
    doubts: tuple[str, ...]
    """The warnings that came with it."""
    _parts: Sequence[Part]
    _on_cylinder: bool

    @property
    def k_max(self) -> float:
        """The greatest momentum."""
        return self._parts[0].table.k_max

    @property
    def energy_max(self) -> float:
        """The greatest energy that the spectrum holds in every direction."""
        return self.k_max**2 / (2 * max(part.mass for part in self._parts))

    @cached_property
    def probability(self) -> float:
        """The total, of all momenta up to `k_max`."""
        return total(self._parts)

    @property
    def by_l(self) -> Array:
        """In three dimensions, the probability of each angular momentum l, from 0 up."""
        table, l = self._parts[0].table, self._angular_momenta()
        return np.bincount(l, table.probabilities[1].sum(axis=0))

    def spectrum(self, energies: ArrayLike, *, l: int | None = None) -> Array:
        """dP/dE at kinetic energies k²/2m, over all directions; or the part of one l."""
        given = _finite("energies", energies)
        E, result = given.ravel(), np.zeros(given.size)
        chosen = (
            slice(None) if l is None else self._angular_momenta() == whole_number("l", l, least=0)
        )
        for table, _, mass, _ in self._parts:
            k = self._sizes(np.sqrt(2 * mass * np.maximum(E, 0)))
            for some in _batches(k, table):
                squares = np.sum(np.abs(table(k[some])[:, chosen]) ** 2, axis=1)
                result[some] += mass * k[some] ** (table.dimension - 2) * squares
        if E.max(initial=0) > self.energy_max * (1 + 1e-9):
            self._warn_beyond(f"the energy {self.energy_max:.4g}")
        return np.where(E < 0, 0, result).reshape(given.shape)[()]

    def density(self, *momentum: ArrayLike) -> Array:
        """The probability for each volume of final momentum, given an array for each axis.

        On a cylinder it takes (k_x, k_y, k_z), or (k_ρ, k_z).
        """
        if self._on_cylinder and len(momentum) == 2:
            momentum = momentum[0], 0.0, momentum[1]
        if len(momentum) != len(self.axes):
            raise TypeError(f"call this as density({', '.join('k' + a for a in self.axes)})")
        components = np.broadcast_arrays(*(_finite("a momentum", k) for k in momentum))
        vectors = np.reshape(components, (len(components), -1)).T
        lengths, result = np.linalg.norm(vectors, axis=1), np.zeros(len(vectors))
        vectors = np.where(lengths[:, None] > 0, vectors, np.eye(len(self.axes))[-1])
        k = self._sizes(lengths)
        for table, grid, *_ in self._parts:
            for some in _batches(k, table):
                harmonics = grid.harmonics(vectors[some])[:, : table.harmonics]
                result[some] += np.abs(np.einsum("pc,pc->p", table(k[some]), harmonics)) ** 2
        # The corners of a square of momenta may lie beyond k_max, if there is nothing to lose.
        farthest = np.abs(vectors * (lengths[:, None] > 0)) if self._has_died_out else lengths
        if farthest.max(initial=0) > self.k_max * (1 + 1e-9):
            self._warn_beyond(f"the momentum {self.k_max:.4g}")
        return result.reshape(components[0].shape)[()]

    def _sizes(self, k: Array) -> Array:
        return np.maximum(k, _AT_REST * self.k_max)

    def _angular_momenta(self) -> Array:
        if len(self.axes) < 3:
            raise ValueError("the shares of each l belong to three dimensions")
        table, grid, *_ = self._parts[0]
        return grid.l[: table.harmonics]

    @cached_property
    def _has_died_out(self) -> bool:
        k = self.k_max * np.linspace(0.005, 1, 200)
        squares = np.sum(np.abs(np.hstack([part.table(k) for part in self._parts])) ** 2, axis=1)
        return bool(np.max(squares[-5:]) <= _DIED_OUT * np.max(squares))

    def _warn_beyond(self, limit: str) -> None:
        warn(f"this spectrum ends at {limit}, and gives 0 beyond that; raise k_max")

    def __repr__(self) -> str:
        text = f"Photoelectrons by {self.method}: {self.probability:.6g} up to k = {self.k_max:.4g}"
        text += f", with a mean energy of {mean_energy(self._parts):.4g} hartree"
        if self.trusted[0] > 1e-3 * mean_energy(self._parts):
            text += f". It is rough below {self.trusted[0]:.2g}"
        if self.trusted[1] < self.energy_max * (1 - 1e-9):
            text += f". The cells blur it above {self.trusted[1]:.2g}"
        return "\n".join([text, *(f"Doubt: {doubt}" for doubt in self.doubts)])


def result_of(
    run: Run, method: str, parts: Sequence[Part], limits: tuple[float, float], doubts: Sequence[str]
) -> Photoelectrons:
    """`limits` are the least energy and the greatest momentum that can be trusted."""
    mesh, mass = run.system.mesh, min(part.mass for part in parts)
    photon = quiver = None
    if run.pulse and (swing := motion(run.pulse)).energy:
        photon, quiver = swing.frequency, swing.energy / mass
    elif wave := colours_of_samples(run.time[:-1], run.field[:-1]):
        photon, quiver = wave.frequency, float(wave.energies.sum()) / mass
    strongest = np.argsort(-np.abs(run.field).max(axis=0), kind="stable")[:2]
    if len(mesh.directions) == 2 or np.abs(run.field[:, strongest[-1]]).max() > 0:
        strongest.sort()
    return Photoelectrons(
        method=method,
        axes=tuple(mesh.directions),
        plane="".join(mesh.directions[d] for d in strongest),
        photon_energy=photon,
        ponderomotive_energy=quiver,
        trusted=(limits[0], limits[1] ** 2 / (2 * max(part.mass for part in parts))),
        doubts=tuple(doubts),
        _parts=parts,
        _on_cylinder=len(mesh.directions) > mesh.frame.dimension,
    )


def samples(result: Photoelectrons) -> Array:
    """Rising energies that lie close enough to show every peak."""
    energies = by_energy(result._parts)[0]
    places = np.arange(3 * len(energies) - 2) / 3
    energies = np.interp(places, np.arange(len(energies)), energies)
    return energies[energies <= result.energy_max]


def on_circles(result: Photoelectrons, sizes: Array, directions: Array) -> Array:
    """The density at each size of the momentum, in each direction: [size, direction]."""
    amplitudes = (
        part.table(sizes) @ part.grid.harmonics(directions)[:, : part.table.harmonics].T
        for part in result._parts
    )
    return np.sum([np.abs(b) ** 2 for b in amplitudes], axis=0)


def _batches(k: Array, table: Table) -> Iterator[Array]:
    """The places of those sizes that lie within a table, a few at a time."""
    inside = np.argsort(k)[: np.count_nonzero(k <= table.k_max * (1 + 1e-12))]
    batches = np.array_split(inside, 1 + len(inside) * table.harmonics // _VALUES_AT_ONCE)
    return (batch for batch in batches if len(batch))


def _finite(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array
