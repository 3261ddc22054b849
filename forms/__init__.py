"""The weak form of the Schrödinger equation, in UFL and in atomic units.

Multiply  i ∂ψ/∂t = [−½ ∇·(m⁻¹ ∇) + V + E(t)·r − iW] ψ  by a test function φ*, integrate over the
domain, and move one gradient onto φ. With ψ = Σ c_b N_b and φ = N_a, each term becomes a matrix:

    i M ċ = (T + V + E(t)·D − iW) c.

`hamiltonian` holds those terms, and `observables` the operators that are only measured. `cylinder`
reduces them all to (ρ, z). UFL's `inner(a, b)` conjugates b, so the test function comes second.
"""

from .constants import constant
from .cylinder import Revolved as Revolved
from .cylinder import centrifugal as centrifugal
from .hamiltonian import absorber as absorber
from .hamiltonian import dipole, kinetic, overlap, potential
from .observables import angular_momentum, velocity
from .observables import commutator as commutator
from .observables import coupling as coupling
from .observables import inverse_mass as inverse_mass
from .observables import source as source

# The others serve the engines, and may change.
__all__ = ["angular_momentum", "constant", "dipole", "kinetic", "overlap", "potential", "velocity"]
