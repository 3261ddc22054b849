"""PETSc's options reach the solvers, and the classical path is what it claims to be."""

from dataclasses import replace

import pytest
from known import ROOT, oscillator

import tdsez_fem as tz

RUN = """
    axis = uniform(-6, 6, 12)
    system = tz.System(box(axis, axis), potential="(x^2 + y^2)/2", degree=4)
    states = tz.eigenstates(system, 1)
    run = tz.propagate(system, states[0], laser={"x": 0.1}, dt=0.02, until=0.04)
    assert states.engine == run.engine == "assembled"
    assert abs(states.energies[0] - 1) < 1e-5
    assert abs(run.position[-1, 0] / (0.1 * (np.cos(0.04) - 1)) - 1) < 1e-3
"""


def test_options_from_the_command_line(python):
    output = python(RUN, "-ksp_type", "bcgs", "-pc_type", "gamg", "-ksp_view", "-log_view").stdout
    for words in "type: bcgs", "type: gamg", "EPSSolve", "KSPSolve":
        assert words in output


def test_options_from_the_environment(python):
    options = "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type mumps -ksp_view"
    output = python(RUN, PETSC_OPTIONS=options).stdout
    assert "package used to perform factorization: mumps" in output
    assert "type: gmres" not in output


def test_a_wider_subspace_can_be_asked_for(petsc_options, engine, capfd):
    petsc_options("-eps_ncv 60 -eps_view")
    states = tz.eigenstates(replace(oscillator(), engine=engine), 1)
    assert states.energies == pytest.approx([0.5])
    assert "(ncv): 60" in capfd.readouterr().out


def test_a_preconditioner_is_not_passed_off_as_a_solver(petsc_options):
    petsc_options("-ksp_type preonly -pc_type jacobi")
    with pytest.raises(ValueError, match="call that a solution"):
        tz.eigenstates(oscillator(), 1)


@pytest.mark.ranks
def test_the_double_well_demo_goes_the_classical_way(python):
    output = python(
        f"""
        import runpy, sys
        seen = set()

        def watch(frame, event, _):
            if event == "call":
                seen.add((frame.f_globals.get("__name__"), frame.f_code.co_name))
            if event == "return" and frame.f_code.co_name == "create_mesh":
                cells = _.topology.index_map(1)
                assert 0 < cells.size_local < cells.size_global

        import tdsez_fem.runtime.backend, tdsez_fem.plot
        sys.setprofile(watch)
        runpy.run_path({str(ROOT / "demos/dqw.py")!r})
        sys.setprofile(None)
        assert seen >= {{
            ("tdsez_fem.meshes.generators", "generate"),
            ("dolfinx.mesh", "create_mesh"),
            ("tdsez_fem.forms.hamiltonian", "kinetic"),
            ("tdsez_fem.forms.hamiltonian", "potential"),
            ("tdsez_fem.forms.hamiltonian", "overlap"),
            ("dolfinx.fem.assemble", "_assemble_matrix_csr"),
        }}
        """,
        "-eps_view",
        ranks=2,
    ).stdout
    for words in "type: krylovschur", "type: sinvert", "type: mpiaij":
        assert words in output
    assert output.count("39.635642  42.472919") == 1
