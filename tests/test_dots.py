"""Meshes of any shape: the generators, a user's own files, and the estimate of the error."""

import gmsh
import numpy as np
import pytest
from known import BARRIER, GAAS, disc, disc_level, double_well, orbit, oscillator
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, j1, k0, k1, y0, y1

import tdsez_fem as tz
from tdsez_fem import meshes
from tdsez_fem.engines.assembly.assembler import Assembler
from tdsez_fem.runtime import parallel
from tdsez_fem.units import meV, nm

MATERIALS = {"dot": GAAS, "barrier": BARRIER}
DISC = np.array([disc_level(m) for m in (0, 1, 1, 2, 2)])


def disc_states(cell, degree, order):
    mesh = meshes.disc(10 * nm, margin=25 * nm, cell=cell * nm, growth=cell / 5, order=order)
    return tz.eigenstates(tz.heterostructure(mesh, MATERIALS, degree=degree), 5)


def test_disc():
    states = disc_states(2, degree=4, order=3)
    assert_allclose(states.energies, DISC, rtol=0, atol=1e-4 * meV)
    assert_allclose(DISC[[0, 1, 3]] / meV, [23.2994361934, 58.9456787982, 105.1321003348], 1e-9)
    # By Hellmann and Feynman, the share in the barrier is the level's slope with its height.
    raised = {"dot": GAAS, "barrier": tz.Material(mass=0.092, band_edge=233.71 * meV)}
    higher = tz.eigenstates(tz.heterostructure(states.system.mesh, raised, degree=4), 1)
    slope = (higher.energies[0] - states.energies[0]) / (0.01 * meV)
    assert states.region_shares["barrier"][0] == pytest.approx(slope, rel=1e-4)
    assert_allclose(sum(states.region_shares.values()), 1)


@pytest.mark.parametrize(("order", "expected"), [(1, 2), (2, 4)], ids=["straight", "curved"])
def test_curved_cells_keep_the_order_of_quadratic_elements(order, expected):
    coarse, fine = (disc_states(cell, 2, order).energies[0] - DISC[0] for cell in (1, 0.5))
    assert abs(np.log2(coarse / fine) - expected) < 0.15


@pytest.mark.parametrize(
    ("make", "volumes"),
    [
        (lambda: meshes.ring(2, 3, margin=2), {"ring": 5, "barrier": 20}),
        (lambda: meshes.sphere(3, margin=3), {"dot": 36, "barrier": 252}),
        (
            lambda: meshes.lens(3, 1, margin=2, wetting_layer=0.2),
            {"dot": 14 / 3, "wetting_layer": 5, "barrier": 125 - 14 / 3},
        ),
        (lambda: meshes.lens(3, 3, margin=2), {"dot": 18, "barrier": 157}),
    ],
    ids=["ring", "sphere", "lens", "hemisphere"],
)
def test_generated_regions_have_their_volumes(make, volumes):
    mesh = make()
    assert mesh.regions.keys() == volumes.keys()
    assert len(mesh.boundaries["wall"]) == len(mesh.outer_facets())
    assembler = Assembler(mesh, 2, 4, parallel.world())
    for name, cells in mesh.regions.items():
        volume = assembler.integral(np.isin(assembler.points.cells, cells)).real
        assert volume == pytest.approx(np.pi * volumes[name], rel=1e-3)


@pytest.mark.parametrize(("inner", "outer"), [(15, 25), (30, 60)])
def test_a_default_ring_is_right_to_thousandths_of_a_meV(inner, outer):
    a, b = inner * nm, outer * nm

    def mismatch(energy):
        """Of ψ and ψ′/m at both radii, between I₀, then J₀ and Y₀, then K₀."""
        k = np.sqrt(2 * GAAS.mass * energy)
        kappa = np.sqrt(2 * BARRIER.mass * (BARRIER.band_edge - energy))
        rising = kappa / BARRIER.mass * i1(kappa * a) / i0(kappa * a)
        falling = -kappa / BARRIER.mass * k1(kappa * b) / k0(kappa * b)
        rows = [
            [k / GAAS.mass * f1(k * r) + slope * f0(k * r) for f0, f1 in ((j0, j1), (y0, y1))]
            for r, slope in ((a, rising), (b, falling))
        ]
        return np.linalg.det(rows)

    known = brentq(mismatch, 1 * meV, (np.pi / (b - a)) ** 2 / (2 * GAAS.mass), xtol=1e-18)
    ring = tz.heterostructure(meshes.ring(a, b, margin=20 * nm), {"ring": GAAS, "barrier": BARRIER})
    assert_allclose(tz.eigenstates(ring, 1).energies, known, rtol=0, atol=0.003 * meV)


def test_a_magnetic_field_on_curved_cells():
    def magnetic(psi, phi, dx):
        return 0.2 * tz.forms.angular_momentum(psi, phi, dx)  # B = 0.4; V holds B² r²/8

    system = tz.System(meshes.disc(3, margin=4), potential="1.04*(x^2 + y^2)/2", terms=[magnetic])
    fock_darwin = np.sqrt(1.04) * np.array([1, 2, 2]) + [0, -0.2, 0.2]
    assert_allclose(tz.eigenstates(system, 3).energies, fock_darwin, rtol=0, atol=1e-4)


def test_circular_field_on_curved_triangles():
    system = tz.System(
        meshes.disc(3, margin=3, cell=0.8, growth=0.2), potential="(x^2 + y^2)/2", degree=4
    )
    pulse = tz.Pulse(frequency=1, peak_field=0.2, cycles=1, polarisation="xy", ellipticity=1)
    run = tz.propagate(system, tz.eigenstates(system, 1)[0], laser=pulse, dt=0.2, method="magnus4")
    r, v = orbit(lambda t: pulse.field(t)[:2], run.time)
    assert_allclose(run.angular_momentum, r[:, 0] * v[:, 1] - r[:, 1] * v[:, 0], rtol=0, atol=1e-4)
    assert run.angular_momentum[-1] == pytest.approx(np.pi**2 / 100, abs=1e-4)


def save_two_halves(path, dimension, bricks, order, version, binary):
    """A unit square or cube, whose halves in x are the regions "left" and "right side"."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        for x in 0, 0.5:
            occ.addRectangle(x, 0, 0, 0.5, 1) if dimension == 2 else occ.addBox(x, 0, 0, 0.5, 1, 1)
        occ.removeAllDuplicates()
        occ.synchronize()
        for (_, tag), name in zip(occ.getEntities(dimension), ["left", "right side"], strict=True):
            gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
        start = gmsh.model.getEntitiesInBoundingBox(-0.1, -1, -1, 0.1, 2, 2, dimension - 1)
        gmsh.model.addPhysicalGroup(dimension - 1, [tag for _, tag in start], name="start")
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 0.25)
        if bricks:
            gmsh.model.mesh.setTransfiniteAutomatic()
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(order)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize(
    ("version", "binary", "order"), [(2.2, 0, 1), (2.2, 1, 2), (4.1, 0, 2), (4.1, 1, 1)]
)
def test_a_users_file(shape, version, binary, order, tmp_path):
    dimension, bricks = 2 + shape.endswith("hedron"), shape in ("quadrilateral", "hexahedron")
    save_two_halves(tmp_path / "a.msh", dimension, bricks, order, version, binary)
    mesh = meshes.read(tmp_path / "a.msh", unit=2)
    assert mesh.shape.name == shape
    # A step that cancels the kinetic energy along x on the left, where ψ is then flat.
    potential = {"left": np.pi**2 / 8, "right side": 0}
    system = tz.System(mesh, potential=potential, walls={"start": "neumann"}, degree=2)
    states = tz.eigenstates(system, 1)
    assert states.energies[0] == pytest.approx(dimension * np.pi**2 / 8, rel=3e-3)
    assert states[0](0.6, *[1] * (dimension - 1)) == pytest.approx(1.5**-0.5, rel=0.02)


@pytest.mark.parametrize(
    ("potential", "words"),
    [
        ({"dots": 0, "barrier": 1}, "one of 'dot', 'barrier', not 'dots'; did you mean 'dot'"),
        ({"dot": 0}, "no value in 'barrier'; the regions are dot, barrier"),
        ({"dot": None, "barrier": 1}, "no value in 'dot'; the regions are dot, barrier"),
    ],
)
def test_a_bad_name_lists_the_good_ones(potential, words):
    with pytest.raises(ValueError, match=words):
        tz.System(disc().mesh, potential=potential)
    with pytest.raises(ValueError, match=words):
        tz.heterostructure(
            disc().mesh, {n: None if V is None else GAAS for n, V in potential.items()}
        )


DISCS = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 30}; Disk(2) = {0, 0, 0, 10};\n'
FUSED = DISCS + "BooleanFragments{ Surface{1, 2}; Delete; }{}\n"


def script(tmp_path, text, unit=nm):
    (tmp_path / "a.geo").write_text(text)
    return meshes.read(tmp_path / "a.geo", unit=unit)


def test_numbered_groups_includes_and_a_last_line_without_its_end(tmp_path):
    (tmp_path / "shapes.geo").write_text(FUSED)
    text = 'Include "shapes.geo";\nPhysical Surface(1) = {2};\nPhysical Surface(2) = {3};\n'
    mesh = script(tmp_path, text + "Mesh.MeshSizeMax = 3; Mesh.ElementOrder = 3;")
    states = tz.eigenstates(tz.heterostructure(mesh, {1: GAAS, 2: BARRIER}), 1)
    assert_allclose(states.energies, DISC[0], rtol=0, atol=0.01 * meV)
    assert len(list(tmp_path.iterdir())) == 2


def test_what_a_script_may_get_wrong(tmp_path):
    with pytest.warns(tz.AccuracyWarning, match="2 separate pieces"):
        script(tmp_path, DISCS)
    square = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 9, 9};\n'
    with pytest.warns(tz.AccuracyWarning, match="periodic boundaries"):
        script(tmp_path, square + "Periodic Curve{2} = {4} Translate{9, 0, 0};")
    names = 'Physical Surface("all") = {2, 3};\nPhysical Curve("rim") = Boundary{ Surface{2}; };'
    with pytest.raises(ValueError, match="'rim' runs through the mesh's interior"):
        tz.System(script(tmp_path, FUSED + names), walls={"rim": "dirichlet"})
    with pytest.warns(tz.AccuracyWarning, match="without unit=nm"):
        tz.heterostructure(script(tmp_path, FUSED + names, unit=1), {"all": "GaAs"})


def test_awkward_shapes_get_modest_meshes():
    assert len(meshes.ring(0.5, 20, margin=25).cells) < 1500
    assert len(meshes.sphere(10, margin=0.5).cells) < 8000


def test_a_potential_adds_to_the_band_edges():
    system = tz.heterostructure(disc().mesh, MATERIALS, potential="3*meV")
    assert_allclose(tz.eigenstates(system, 1).energies, DISC[0] + 3 * meV, 0, 0.01 * meV)


def test_an_absorber_that_reaches_the_dot_warns():
    ground, absorber = tz.eigenstates(disc(), 1)[0], tz.Absorber(width=30 * nm, faces=["wall"])
    with pytest.warns(tz.AccuracyWarning, match="reaches into the absorber"):
        tz.propagate(disc(), ground, dt=20, until=100, absorber=absorber)


def test_a_folded_cell_is_refused(tmp_path):
    (tmp_path / "a.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0.5 0.7 0\n"
        "5 0.5 0.5 0\n6 0 0.5 0\n$EndNodes\n$Elements\n1\n1 9 2 1 1 1 2 3 4 5 6\n$EndElements\n"
    )
    with pytest.raises(ValueError, match="fold over"):
        meshes.read(tmp_path / "a.msh")


@pytest.mark.ranks
def test_everything_on_curved_tetrahedra_and_two_ranks(python, tmp_path):
    python(
        """
        mesh = sphere(2, margin=3, cell=0.8, growth=0.5, order=2)
        system = tz.System(mesh, potential="(x^2 + y^2 + z^2)/2", degree=3)
        states = tz.eigenstates(system, 4)
        run = tz.propagate(
            system, states[0], laser={"z": 0.1}, dt=0.1, until=0.5, project=states, out="run",
            absorber=tz.Absorber(width=1.5), record=tz.Record(snapshots=5, ehrenfest=True))
        tz.plot.snapshots(run, view={"x": 0, "y": 0}, save="a.png")
        tz.to_paraview(run, "a")
        assert abs(tz.eigenstates(system, 3, near=2.4).energies - states.energies[1:]).max() < 1e-9
        """,
        ranks=2,
    )
    run = tz.load(tmp_path / "run")
    assert_allclose(run.states.energies, [1.5, 2.5, 2.5, 2.5], atol=0.02)
    assert_allclose(
        run.position[:, 2] - run.position[0, 2], 0.1 * (np.cos(run.time) - 1), atol=2e-4
    )
    assert run.final.density(0, 0, 0) == pytest.approx(np.pi**-1.5, rel=0.05)


REAL_WALL = pytest.mark.filterwarnings("ignore:.*weight at the wall")


def quesne():
    mesh = meshes.box(meshes.uniform(-2, 70, 50))
    return tz.System(mesh, potential="x^2/(4*(x + 2))", mass="1/(1 + x/2)", degree=4)


def coulomb(degree, *nuclei):
    grading = {"energy": 0.3, "degree": degree, "finest": 0.3}
    rho, z = (
        meshes.strong_field(lo, 20, nuclei=n, **grading) for lo, n in ((0, [0]), (-20, nuclei))
    )
    V = "".join(f" - 1/sqrt(rho^2 + (z - {place})^2)" for place in nuclei)
    return tz.System(meshes.cylinder(rho, z), potential=V, degree=degree)


@pytest.mark.parametrize(
    ("make", "known"),
    [
        pytest.param(quesne, 0.25 + np.arange(5) / 2, marks=REAL_WALL),
        (lambda: coulomb(4, 0), [-0.5]),
        (lambda: coulomb(6, -1, 1), [-1.1026342144949, -0.6675343922]),
        (lambda: oscillator(3, half_width=6, cells=8, degree=3), [1.5, 2.5, 2.5, 2.5]),
        (disc, DISC),
    ],
    ids=["quesne", "hydrogen", "h2plus", "oscillator", "disc"],
)
def test_the_estimate_is_within_a_factor_of_ten(make, known):
    states = tz.eigenstates(make(), len(known))
    ratios = tz.estimate_errors(states).errors / abs(states.energies - known)
    assert np.all((ratios > 0.1) & (ratios < 10))


def test_the_estimate_of_a_converged_stack_is_at_rounding():
    assert tz.estimate_errors(tz.eigenstates(double_well(), 4)).errors.max() < 1e-9 * meV


def test_the_estimate_follows_a_subset():
    system = oscillator(cells=24, degree=3)
    for states in tz.eigenstates(system, 6)[[5, 2]], tz.eigenstates(system, 4, near=4)[[3, 0]]:
        assert_allclose(tz.estimate_errors(states).energies, [5.5, 2.5], atol=1e-5)


def test_weight_at_the_wall_is_flagged():
    stack = [(BARRIER, 12 * nm), (GAAS, 10 * nm), (BARRIER, 12 * nm)]
    with pytest.warns(tz.AccuracyWarning, match=r"states \[2\] have weight at the wall"):
        estimate = tz.estimate_errors(tz.eigenstates(tz.layers(stack), 3))
    assert repr(estimate).endswith("at the wall")
