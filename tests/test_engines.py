"""Every operator acts the same on both engines."""

from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest
from known import disc, oscillator
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.engines.assembled import FiniteElementBasis
from tdsez_fem.engines.building import operators
from tdsez_fem.meshes import box, symexp, uniform
from tdsez_fem.model.absorber import absorbing_potential
from tdsez_fem.observables.ehrenfest import static_forces
from tdsez_fem.operators import catalogue
from tdsez_fem.runtime import parallel

SKEWED = [symexp(-3, 4, 5, 1.5), uniform(-2, 3, 4), np.array([-3, -1, 0.5, 2])]
MIRRORED = [symexp(-3, 3, 4, 1.5), uniform(-2, 2, 3), uniform(-3, 3, 2)]
# Each takes a path of its own through the tensor engine. Q is the last coordinate.
CASES = {
    "constant": (SKEWED, "0.3", "0.7", "dirichlet"),
    "additive": (SKEWED, "x^2 + sin(Q)", "1/(3 + 0.2*x + cos(Q))", "neumann"),
    "general": (SKEWED, "cos(x*Q)", "2 + sin(x + Q)", {"x": ("neumann", "dirichlet")}),
    "even": (MIRRORED, "-1/sqrt(x^2 + Q^2 + 1)", "1 + exp(-x^2 - Q^2)", "dirichlet"),
    "even in x": (MIRRORED, "cos(x*Q) + Q", "1 + exp(-x^2 - Q^2)", "neumann"),
    "nearly even": (MIRRORED, "cos(x*Q) + 1e-9*x", "1", "dirichlet"),
}


def actions(system, coefficients):
    """M⁻¹A c for each operator, in the basis that files use."""
    ops = operators(system)
    assert ops.engine == system.engine
    names = ["kinetic", "potential", "hamiltonian", "inverse_mass"]
    names += ["angular_momentum"] * (system.mesh.dimension > 1)
    matrices = {name: getattr(ops, name) for name in names}
    W = absorbing_potential(tz.Absorber(width=1.2), system)
    matrices["absorber"] = ops.matrix(catalogue.absorber(W))
    for d, force in enumerate(static_forces(system)):
        matrices[f"dipole {d}"], matrices[f"velocity {d}"] = ops.dipoles[d], ops.velocities[d]
        matrices[f"force {d}"] = ops.matrix(force)
    basis = ops.basis
    c = basis.from_stored(coefficients)
    images = {name: basis.solve_overlap(A.apply(np.array([c, c]))) for name, A in matrices.items()}
    result = {name: basis.to_stored(pair[1]) for name, pair in images.items()}
    return result | {"overlap": basis.inner(c, ops.overlap.apply(c[None]))}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_operators_agree(dimension, case, basis):
    axes, potential, mass, walls = CASES[case]
    last = "xyz"[dimension - 1]
    system = tz.System(
        box(*axes[:dimension]),
        potential=potential.replace("Q", last),
        mass=mass.replace("Q", last),
        walls=walls,
        basis=basis,
        degree=2,
        engine="assembled",
    )
    ops, random = operators(system), np.random.default_rng(1)
    coefficients = ops.basis.to_stored(random.normal(size=(ops.basis.size, 2)) @ [1, 1j])
    assembled = actions(system, coefficients)
    for name, image in actions(replace(system, engine="tensor"), coefficients).items():
        scale = np.abs(assembled[name]).max()
        assert_allclose(image, assembled[name], rtol=0, atol=1e-11 * scale, err_msg=name)


def test_spline_matrices_in_3d_equal_those_extracted_from_dolfinx():
    mesh = box(*SKEWED, interfaces={"y": [0.1]})
    options = {"potential": "cos(x*y + z)", "mass": "2 + sin(x + y*z)", "walls": {"z-": "neumann"}}
    system = tz.System(mesh, degree=2, basis="bspline", engine="assembled", **options)
    direct = operators(system)
    extracted = FiniteElementBasis(direct.basis.space, system.gauss_points, parallel.world())
    extracted = extracted.operators(system)
    pick = attrgetter("overlap", "kinetic", "potential", "inverse_mass", "angular_momentum")
    ours, theirs = ([*pick(o), *o.dipoles, *o.velocities] for o in (direct, extracted))
    assert type(direct.basis) is not type(extracted.basis)
    for a, b in zip(ours, theirs, strict=True):
        assert_allclose(a.petsc[:, :], b.petsc[:, :], rtol=0, atol=1e-12)


def test_auto_takes_the_tensor_engine_where_it_can(petsc_options):
    assert [operators(oscillator(d, cells=4, degree=2)).engine for d in (1, 2, 3)] == ["tensor"] * 3
    assert operators(disc()).engine == "assembled"
    petsc_options("-pc_type lu")
    assert operators(oscillator(2, degree=2)).engine == "assembled"
    with pytest.raises(ValueError, match="-pc_type needs a stored matrix"):
        operators(oscillator(2, degree=2, engine="tensor"))


def test_a_new_potential_or_mass_compiles_nothing(python, tmp_path):
    done = python(
        """
        from pathlib import Path
        for potential, mass, cells in ("x^2", 1, 8), (np.cosh, "2 + sin(x)", 11):
            system = tz.System(box(uniform(-4, 4, cells)), potential=potential, mass=mass, degree=2)
            tz.eigenstates(system, 2)
            print(len(list(Path("cache").rglob("*.so"))))
        """,
        XDG_CACHE_HOME=str(tmp_path / "cache"),
    )
    first, second = map(int, done.stdout.split())
    assert first == second > 0
