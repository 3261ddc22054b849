"""How strongly a free electron recombines into each bound state, against its energy."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ..arrays import Array
from ..checks.threshold import threshold as wall_potential
from ..errors import finite_number, warn, whole_number
from ..meshes.product import ProductMesh
from ..meshes.resolution import greatest_phase
from ..model.coefficient import Points
from ..results.run import Run
from ..results.states import States
from ..spaces.wavefunction import Wavefunction

_NOISE = 1e-20  # of the greatest strength: dipoles have ten digits
_CLEAN_PHASE = 0.75  # of the greatest k h at which a wave keeps its speed


@dataclass(frozen=True, eq=False, repr=False)
class Recombination:
    """Into one bound state, with an entry for each continuum state of the other parity."""

    state: int
    photon_energies: Array
    """E_i − ε_n."""
    dipoles: Array
    """|⟨n|x|E_i⟩|."""
    density_of_states: Array
    """1/(E_{i+1} − E_i)."""

    @property
    def strength(self) -> Array:
        """The density of states times the squared dipole."""
        return self.density_of_states * self.dipoles**2

    @property
    def minima(self) -> Array:
        """The photon energies at which the strength dips, found between the states."""
        x, y = self.photon_energies, self.strength
        places = []
        for i in 1 + np.flatnonzero((y[1:-1] < y[:-2]) & (y[1:-1] < y[2:])):
            if y[i - 1 : i + 2].max() > _NOISE * y.max():
                near = slice(max(i - 3, 0), i + 4)
                curve = Polynomial.fit(x[near], y[near], len(x[near]) - 1)
                fine = np.linspace(x[i - 1], x[i + 1], 2001)
                places.append(fine[curve(fine).argmin()])
        return np.array(places)

    def __repr__(self) -> str:
        minima = ", ".join(f"{energy:.5g}" for energy in self.minima) or "none"
        return (
            f"Recombination into state {self.state}, up to {self.photon_energies[-1]:.4g} hartree. "
            f"Minima: {minima}"
        )


def recombination(
    states: States | Run, state: int = 0, *, threshold: float | None = None
) -> Recombination:
    """The recombination into a bound state of a symmetric 1D system, from its box's continuum.

    Args:
        states: The lowest states, far into the continuum; or a run that projected on them.
        threshold: The energy at which the continuum begins; by default the potential at the wall.
    """
    given = states.states if isinstance(states, Run) else states
    if not isinstance(given, States):
        raise TypeError("recombination needs eigenstates, or a run with project=states")
    if given.system.mesh.frame.dimension > 1 or not isinstance(given.system.mesh, ProductMesh):
        raise ValueError(
            "recombination needs a 1D box, where a parity has one continuum and not many"
        )
    if given.numbers is not None and np.any(np.diff(given.numbers) != 1):
        raise ValueError("recombination needs consecutive states, to count their density")
    if threshold is None and (threshold := wall_potential(given.system, given.energies[0])) is None:
        raise ValueError(
            "this system's walls do not tell where its continuum begins; pass threshold="
        )
    free = given.energies > finite_number("threshold", threshold)
    if whole_number("state", state, least=0) >= np.sum(~free):
        raise ValueError(f"state {state} is not among the {np.sum(~free)} bound ones given")
    parities = np.array([_parity(psi) for psi in given])
    if np.any(np.abs(parities[free | (np.arange(len(given)) == state)]) < 0.999):
        raise ValueError("recombination needs a system that is symmetric about its box's centre")
    resolved = given.energies < threshold + _greatest_kinetic_energy(given)
    if not resolved.all():
        warn(
            f"the states from {given.energies[~resolved][0]:.3g} hartree up are left out: the "
            "cells are too wide for them"
        )
    coupled = np.flatnonzero(free & resolved & (parities * parities[state] < 0))
    if len(coupled) < 4:
        raise ValueError(
            f"only {len(coupled)} of these states are in the continuum that couples to state "
            f"{state}; ask eigenstates for more"
        )
    energies = given.energies[coupled]
    return Recombination(
        state,
        energies[:-1] - given.energies[state],
        np.abs(given.dipoles[0, state, coupled[:-1]]),
        1 / np.diff(energies),
    )


def _greatest_kinetic_energy(states: States) -> float:
    """Beyond it the mesh scatters a free electron, which makes minima of its own."""
    system = states.system
    lows, highs = system.mesh.cell_spans(0)
    k = _CLEAN_PHASE * greatest_phase(system.order, system.basis) / (highs - lows)
    return float(np.min(k**2 / 2 * system.inverse_mass(Points([(lows + highs) / 2]))))


def _parity(psi: Wavefunction) -> float:
    lo, hi = psi.space.mesh.bounds[0]
    values = psi(np.linspace(lo, hi, 1999)).real
    return values @ values[::-1] / (values @ values)
