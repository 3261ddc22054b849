"""The user's own UFL terms, in H and measured."""

from dataclasses import replace

import numpy as np
import pytest
from known import disc
from numpy.testing import assert_allclose
from ufl import SpatialCoordinate, conditional, dS, ds, inner

import tdsez_fem as tz
from tdsez_fem import forms
from tdsez_fem.meshes import box, cylinder, uniform

LINE, SIDE = box(uniform(-9, 9, 18)), uniform(-6.5, 6.5, 10)


def square(psi, phi, dx):
    return SpatialCoordinate(dx.ufl_domain())[0] ** 2 * inner(psi, phi) * dx


def lighter(psi, phi, dx):
    """Makes 1/m = 4."""
    return forms.kinetic(psi, phi, 3.0, dx)


def zeeman(psi, phi, dx):
    """Of a magnetic field of 0.6."""
    return 0.3 * forms.angular_momentum(psi, phi, dx)


def test_a_well_far_below_the_potential_is_found():
    def well(psi, phi, dx):
        return 0.5 * square(psi, phi, dx) - 1000 * forms.overlap(psi, phi, dx)

    states = tz.eigenstates(tz.System(LINE, terms=[well]), 4)
    assert states.engine == "assembled"
    assert_allclose(states.energies, np.arange(4) + 0.5 - 1000, rtol=0, atol=1e-9)


def test_a_term_with_derivatives_enters_the_velocity(basis):
    options = {"potential": "x^2/2", "basis": basis}
    systems = tz.System(LINE, terms=[lighter], **options), tz.System(LINE, mass=0.25, **options)
    ours, known = (
        tz.propagate(s, tz.eigenstates(s, 1)[0], laser={"x": "0.3*sin(t)"}, dt=0.05, until=1)
        for s in systems
    )
    assert abs(known.velocity).max() > 0.1
    for name in "position", "velocity", "acceleration", "energy":
        assert_allclose(ours.series[name], known.series[name], rtol=0, atol=1e-8, err_msg=name)


def test_fock_darwin_levels_and_their_complex_states():
    dot = tz.System(box(SIDE, SIDE), potential="(1 + 0.3^2)*(x^2 + y^2)/2", terms=[zeeman])
    states, turns = tz.eigenstates(dot, 4), np.array([0, -1, 1, -2])
    known = np.hypot(1, 0.3) * (1 + abs(turns)) + 0.3 * turns
    assert_allclose(states.energies, known, rtol=0, atol=1e-6)
    assert_allclose(states.measure(forms.angular_momentum), np.diag(turns), atol=1e-5)
    assert_allclose(states.measure(forms.overlap), np.eye(4), atol=1e-12)
    assert states.diagnostics.length_velocity < 1e-5
    assert_allclose(tz.eigenstates(dot, 1, near=2.35).energies, known[2], atol=1e-6)


def test_a_term_on_the_walls():
    """ψ' = ∓2ψ at x = ±1 has the even level k tan k = 2."""

    def robin(psi, phi, dx):
        return inner(psi, phi) * ds(dx.ufl_domain())

    system = tz.System(box(uniform(-1, 1, 4)), walls="neumann", terms=[robin])
    k = np.sqrt(2 * tz.eigenstates(system, 1).energies[0])
    assert k * np.tan(k) == pytest.approx(2, abs=1e-10)


def test_measuring_states_and_a_stored_run(basis, tmp_path):
    system = tz.System(box(uniform(-9, 9, 54)), potential=lambda x: x**2 / 2, basis=basis)
    states, n = tz.eigenstates(system, 3), np.arange(3)
    assert_allclose(states.measure(square).diagonal(), n + 0.5, atol=1e-9)
    velocity = states.measure(lambda psi, phi, dx: -1j * inner(psi.dx(0), phi) * dx)
    assert_allclose(velocity, states.velocities[0], atol=1e-12)

    options = {"method": "magnus4", "record": tz.Record(snapshots=20), "out": tmp_path}
    tz.propagate(system, "exp(-(x - 1)^2/2)", dt=0.05, until=3, **options)
    assert_allclose(tz.load(tmp_path).measure(square), 0.5 + np.cos([0, 1, 2, 3]) ** 2, atol=1e-6)
    with pytest.raises(ValueError, match="needs snapshots"):
        tz.propagate(system, states[0], dt=0.1, until=0.1).measure(square)


def test_measuring_on_a_cylinder_and_on_triangles():
    trap = tz.System(cylinder(SIDE[5:], SIDE), potential="(rho^2 + z^2)/2")
    assert tz.eigenstates(trap, 1).measure(square).item() == pytest.approx(1, abs=1e-6)
    assert_allclose(tz.eigenstates(disc(), 2).measure(forms.overlap), np.eye(2), atol=1e-12)


def test_a_stored_run_knows_its_terms(tmp_path):
    def run(strength, until):
        def spring(psi, phi, dx):
            return strength * square(psi, phi, dx)

        system = tz.System(LINE, terms=[spring] * (strength > 0))
        return tz.propagate(system, "exp(-x^2/2)", dt=0.1, until=until, out=tmp_path, resume=True)

    run(0.5, 0.2)
    with pytest.raises(ValueError, match="the values of the terms"):
        run(0.5001, 0.4)
    with pytest.raises(ValueError, match="the terms, from"):
        run(0, 0.4)
    assert_allclose(run(0.5, 0.4).energy, [0.5] * 5, atol=1e-9)
    with pytest.raises(ValueError, match=r"spring.*which a file cannot hold"):
        tz.eigenstates(tz.load(tmp_path).system, 1)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (lambda psi, phi, dx: inner(psi.dx(0), phi) * dx, "not Hermitian"),
        (lambda psi, phi, dx: inner(psi, phi), "multiply by dx"),
        (lambda psi, phi, dx: phi * dx, "linear in both"),
        (lambda psi, phi, dx: conditional(psi > 0, 1, 0) * psi * phi * dx, "<lambda>' failed"),
        (lambda psi, phi, dx: inner(psi("+"), phi("+")) * dS(dx.ufl_domain()), "inner facets"),
        (lambda psi, phi, dx: inner(psi, phi) * dx(1), "no numbered parts"),
        (lambda psi, phi: psi, r"function of \(psi, phi, dx\)"),
    ],
)
def test_a_bad_term_is_named(term, words):
    with pytest.raises(ValueError, match=words):
        tz.eigenstates(tz.System(LINE, terms=[term]), 1)


def test_what_cannot_take_terms_refuses():
    system = tz.System(LINE, terms=[square])
    with pytest.raises(TypeError, match="list of functions"):
        replace(system, terms=square)
    with pytest.raises(ValueError, match="stored matrices"):
        replace(system, engine="tensor")
    with pytest.raises(ValueError, match="Ehrenfest"):
        tz.propagate(system, "exp(-x^2)", dt=0.1, until=1, record=tz.Record(ehrenfest=True))
