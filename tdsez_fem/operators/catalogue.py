"""Every operator of the theory, stated once: as its UFL form, and as the same sum of terms.

The assembled and the banded engine have DOLFINx assemble the form. The others build the terms from
each axis's own matrices. tests/test_operators.py holds every engine to every form here. Below,
μ = 1/m.
"""

import numpy as np

from .. import forms
from ..arrays import Array
from ..model.coefficient import PointFunction
from ..model.system import System
from .terms import Coordinate, Form, Operator, Term, UserForm, one


def overlap() -> Operator:
    """M = ∫ φ* ψ."""
    return Operator((Term(one),), (Form(forms.overlap),))


def kinetic(system: System) -> Operator:
    """T = ½ ∫ μ ∇φ*·∇ψ. With an azimuthal number l, the angle adds ∫ μ l²/(2ρ²) φ* ψ."""
    mu = system.inverse_mass
    terms = [Term(mu, axis, axis, 0.5) for axis in range(system.mesh.frame.dimension)]
    in_ufl = [Form(forms.kinetic, mu)]
    if system.azimuthal:
        terms.append(Term(system.centrifugal))
        in_ufl.append(Form(forms.centrifugal, mu, (np.array(system.azimuthal),)))
        if system.is_lobatto:  # its rule has points at ρ = 0, by which that form would divide
            in_ufl[-1] = Form(forms.potential, system.centrifugal)
    return Operator(tuple(terms), tuple(in_ufl))


def potential(system: System) -> Operator:
    """V = ∫ V φ* ψ, with the system's own forms."""
    own = tuple(map(UserForm, system.terms))
    return Operator((Term(system.V),), (Form(forms.potential, system.V),), own)


def hamiltonian(system: System) -> Operator:
    """H₀ = T + V."""
    T, V = kinetic(system), potential(system)
    return Operator(T.terms + V.terms, T.forms + V.forms, V.user_forms)


def beyond_V_and_m(system: System) -> Operator | None:
    """The part of H₀ that its potential and its mass do not describe, if there is one.

    Whatever reasons from those two alone, as Ehrenfest's force does, must ask for this first.
    """
    H = hamiltonian(system)
    described = system.V, system.inverse_mass, system.centrifugal
    terms = tuple(term for term in H.terms if term.f not in described)
    return Operator(terms, (), H.user_forms) if terms or H.user_forms else None


def inverse_mass(system: System) -> Operator:
    """∫ μ φ* ψ."""
    mu = system.inverse_mass
    return Operator((Term(mu),), (Form(forms.inverse_mass, mu),))


def dipole(system: System, axis: int) -> Operator:
    """D = ∫ x φ* ψ, for the coordinate x of an axis."""
    form = Form(forms.dipole, None, (_unit_vector(system, axis),))
    return Operator((Term(Coordinate(axis)),), (form,))


def velocity(system: System, axis: int) -> Operator:
    """v = i [H₀, x] = −(i/2) ∫ μ (φ* ∂ψ − ∂φ* ψ), with ∂ along an axis."""
    mu = system.inverse_mass
    terms = Term(mu, None, axis, -0.5j), Term(mu, axis, None, 0.5j)
    form = Form(forms.velocity, mu, (_unit_vector(system, axis),))
    return Operator(terms, (form,), tuple(UserForm(own, axis) for own in system.terms))


def angular_momentum(system: System) -> Operator:
    """L_z = −(i/2) ∫ (φ* ∂ψ − ∂φ* ψ), with ∂ = x ∂/∂y − y ∂/∂x.

    It is a mere number where the coordinates fix it, and 0 on a line.
    """
    number = system.conserved_angular_momentum if system.mesh.frame.dimension > 1 else 0
    if number is not None:
        return Operator((Term(one, weight=number),), (Form(forms.overlap, weight=number),))
    x, y = Coordinate(0), Coordinate(1)
    terms = (
        Term(x, None, 1, -0.5j),
        Term(x, 1, None, 0.5j),
        Term(y, None, 0, 0.5j),
        Term(y, 0, None, -0.5j),
    )
    return Operator(terms, (Form(forms.angular_momentum),))


def absorber(W: PointFunction) -> Operator:
    """−i ∫ W φ* ψ."""
    return Operator((Term(W, weight=-1j),), (Form(forms.absorber, W),))


def of_system(system: System) -> list[Operator]:
    """All that depend on the system alone. Their matrices are kept for as long as the system's."""
    axes = system.mesh.dipole_axes
    return [
        overlap(),
        kinetic(system),
        potential(system),
        hamiltonian(system),
        inverse_mass(system),
        angular_momentum(system),
        *(dipole(system, axis) for axis in axes),
        *(velocity(system, axis) for axis in axes),
    ]


def _unit_vector(system: System, axis: int) -> Array:
    return np.eye(system.mesh.frame.dimension)[axis]
