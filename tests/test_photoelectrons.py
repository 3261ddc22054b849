"""Spectra by the surface flux and by projection, against closed forms and independent values."""

import mpmath
import numpy as np
import pytest

import tdsez_fem as tz
from tdsez_fem.analysis import photoelectrons
from tdsez_fem.detection.coulomb import coulomb_waves
from tdsez_fem.detection.history import end_weights
from tdsez_fem.meshes import box, cylinder, radial, strong_field, uniform
from tdsez_fem.units import meV, nm

# For −1/cosh²x, from a Fourier grid and the exact scattering states.
MOMENTA = np.array([-0.9, -0.4, 0.4, 0.9, 1.15, 1.4])
KNOWN = np.array([1.97229e-2, 0.279467, 0.278215, 1.96373e-2, 8.6082e-4, 2.429e-5])
SIX_CYCLES = 12 * np.pi / 0.3


def field(amplitude, omega, cycles, phase=0.0):
    """E = −dA/dt, for A = amplitude sin²(πt/T) sin(ωt + phase)."""
    rate = omega / (2 * cycles)

    def E(t):
        envelope, slope = np.sin(rate * t) ** 2, rate * np.sin(2 * rate * t)
        carrier = omega * t + phase
        on = rate * t < np.pi
        return -amplitude * on * (slope * np.sin(carrier) + omega * envelope * np.cos(carrier))

    return E


def ionised(half=150, basis="lagrange", offset=0, **options):
    cells = half * (3 if basis == "bspline" else 0.6)
    mesh = box(uniform(-half, half, 2 * round(cells / 2)))
    atom = tz.System(mesh, potential=f"{offset} - 1/cosh(x)^2", basis=basis)
    options = {"dt": 0.2, "method": "magnus4", "until": SIX_CYCLES, "record": FEW} | options
    laser = {"x": field(0.08 / 0.3, 0.3, 6)}
    return tz.propagate(atom, tz.eigenstates(atom, 1)[0], laser=laser, **options)


FEW = tz.Record(every=20, observables=["norm"])
WATCHED = {"absorber": tz.Absorber(width=125), "detector": tz.Detector(radius=20, k_max=2.2)}


@pytest.mark.parametrize(
    ("method", "dt", "basis", "gauge"),
    [
        ("cn", 0.008, "bspline", "length"),
        ("pade22", 0.05, "lagrange", "velocity"),
        ("magnus4", 0.2, "lagrange", "length"),
        ("magnus4", 0.2, "lagrange", "velocity"),
        ("split", 0.04, "lobatto", "length"),
    ],
)
def test_the_flux_in_one_dimension(method, dt, basis, gauge):
    electrons = photoelectrons(ionised(basis=basis, method=method, dt=dt, gauge=gauge, **WATCHED))
    assert electrons.density(MOMENTA) == pytest.approx(KNOWN, rel=1e-3)
    assert electrons.probability == pytest.approx(0.1316907, rel=1e-3)
    assert electrons.spectrum(0.08) == pytest.approx((KNOWN[1] + KNOWN[2]) / 0.4, rel=1e-3)


def test_a_projection_and_a_detector_with_no_absorber_agree():
    run = ionised(260, detector=WATCHED["detector"])
    for method in "flux", "projection":
        electrons = photoelectrons(run, method=method, k_max=2)
        assert electrons.density(MOMENTA) == pytest.approx(KNOWN, rel=5e-4)
        assert electrons.probability == pytest.approx(0.1316907, rel=3e-5)


def test_neither_the_zero_of_energy_nor_a_later_end_matters():
    k = np.linspace(-2, 2, 81)
    first = photoelectrons(ionised(**WATCHED)).density(k)
    for changed in {"offset": 7}, {"until": SIX_CYCLES + 31.03}:
        again = photoelectrons(ionised(**WATCHED, **changed)).density(k)
        assert again == pytest.approx(first, rel=1e-4, abs=1e-10)


def test_the_error_falls_with_the_order_of_the_method():
    def density(dt):
        return photoelectrons(ionised(method="cn", dt=dt, **WATCHED)).density(0.9)

    coarse, middle, fine = map(density, (0.12, 0.06, 0.03))
    assert (coarse - middle) / (middle - fine) == pytest.approx(4, rel=0.05)


def packet_density(k, momentum, width=1.0):
    squares = sum((a - b) ** 2 for a, b in zip(k, momentum, strict=True))
    return (2 * width**2 / np.pi) ** (len(k) / 2) * np.exp(-2 * width**2 * squares)


def push(impulse, duration):
    return f"t < {duration} ? {2 * impulse / duration}*sin(pi*t/{duration})^2 : 0"


@pytest.mark.parametrize("gauge", ["length", "velocity"])
def test_a_free_packet_drifts_against_the_field(gauge):
    system = tz.System(box(uniform(-70, 70, 112)), potential=0.3, mass=0.5)
    run = tz.propagate(
        system,
        tz.Gaussian(width=1, momentum=2.5),
        laser={"x": push(0.4, 4)},
        perturbations=[("1", push(0.7, 3))],
        gauge=gauge,
        dt=0.015,
        until=4,
        method="magnus4",
        absorber=tz.Absorber(width=55),
        detector=tz.Detector(radius=10, k_max=5.5),
    )
    k, electrons = np.linspace(-1, 5, 61), photoelectrons(run)
    assert electrons.density(k) == pytest.approx(packet_density([k], [2.1]), abs=1e-5)
    assert electrons.probability == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("basis", "engine", "method", "gauge"),
    [
        ("lobatto", "auto", "split", "velocity"),
        ("bspline", "tensor", "magnus4", "length"),
        ("lagrange", "assembled", "pade22", "length"),
    ],
)
def test_a_free_packet_in_a_plane(basis, engine, method, gauge):
    axis = uniform(-19, 19, 50 if basis == "bspline" else 15)
    run = tz.propagate(
        tz.System(box(axis, axis), basis=basis, engine=engine, degree=6),
        tz.Gaussian(width=1.5, momentum=(1.3, 0.4)),
        laser={"x": push(0.2, 1), "y": push(-0.5, 1)},
        gauge=gauge,
        dt=0.05,
        until=1,
        method=method,
        absorber=tz.Absorber(width=10),
        detector=tz.Detector(radius=9, k_max=2.9),
        record=FEW,
    )
    k = np.ix_(np.linspace(0, 2, 11), np.linspace(0, 2, 11))
    exact = packet_density(k, (1.1, 0.9), 1.5)
    assert photoelectrons(run).density(*k) == pytest.approx(exact, abs=1e-3 * exact.max())


@pytest.mark.parametrize(
    ("geometry", "gauge"),
    [("cylinder", "length"), ("radial", "velocity"), ("radial across", "length")],
)
def test_a_free_packet_in_space(geometry, gauge):
    laser, momentum, final = {"z": push(0.4, 1)}, (0, 0, 1.9), (0, 0, 1.5)
    if geometry == "radial across":
        laser, final = {"x": push(-0.3, 1), **laser}, (0.3, 0, 1.5)
    out = uniform(0, 22, 10)
    mesh = cylinder(out, uniform(-22, 22, 18)) if geometry == "cylinder" else radial(out, l_max=24)
    run = tz.propagate(
        tz.System(mesh, basis="lobatto", degree=7),
        tz.Gaussian(width=1.5, momentum=momentum),
        laser=laser,
        gauge=gauge,
        dt=0.05,
        until=1,
        method="split",
        absorber=tz.Absorber(width=12),
        detector=tz.Detector(radius=10, k_max=3),
        record=FEW,
    )
    k = np.ix_(np.linspace(-0.5, 1, 4), np.linspace(-0.5, 0.5, 3), np.linspace(0.75, 2.5, 8))
    exact, electrons = packet_density(k, final, 1.5), photoelectrons(run)
    assert electrons.density(*k) == pytest.approx(exact, abs=1e-3 * exact.max())
    assert electrons.probability == pytest.approx(1, abs=2e-3)


def test_a_free_packet_in_a_cube():
    axis = uniform(-19, 19, 56)
    run = tz.propagate(
        tz.System(box(axis, axis, axis), basis="bspline", degree=4),
        tz.Gaussian(width=1.5, momentum=(0, 0, 0.8)),
        laser={"z": push(-0.5, 0.5)},
        dt=0.05,
        until=0.5,
        method="magnus4",
        absorber=tz.Absorber(width=9.5),
        detector=tz.Detector(radius=9, k_max=2.3),
        record=FEW,
    )
    k = np.ix_(np.linspace(-0.5, 1, 4), np.linspace(-0.5, 0.5, 3), np.linspace(0.75, 1.75, 5))
    exact = packet_density(k, (0, 0, 1.3), 1.5)
    assert photoelectrons(run).density(*k) == pytest.approx(exact, abs=1e-3 * exact.max())


def test_an_atom_in_a_plane_in_a_circular_pulse():
    axis = uniform(-24, 24, 14)
    atom = tz.System(box(axis, axis), potential="-2*exp(-(x^2 + y^2)/2)", basis="lobatto", degree=8)
    run = tz.propagate(
        atom,
        tz.eigenstates(atom, 1)[0],
        laser={"x": field(0.125, 0.8, 5, np.pi / 2), "y": field(0.125, 0.8, 5)},
        dt=0.08,
        until=10 * np.pi / 0.8,
        method="split",
        absorber=tz.Absorber(width=14),
        detector=tz.Detector(radius=9, k_max=2.2),
        record=FEW,
    )
    density = photoelectrons(run).density([1.15, 0, -1.15, 0], [0, 1.15, 0, -1.7])
    assert density == pytest.approx([0.0235, 0.0237, 0.0239, 1.65e-4], rel=0.03)


def one_photon(t):
    """An example of SCID-TDSE, by S. Patchkovskii and H. G. Muller."""

    def A(t):
        u = np.minimum(np.abs(t - 100), 94.99)
        s = np.where(u < 70, u, 70 + 50 / np.pi * np.tan(np.pi / 2 * (u - 70) / 25))
        return 0.01069 * np.exp(-3.8627414821e-4 * s**2) * np.cos(0.5 * (t - 100))

    return (A(t - 1e-4) - A(t + 1e-4)) / 2e-4


def hydrogen_from_2p(radius, basis="lobatto", axis="z", **options):
    r = strong_field(0, radius, energy=1.2, degree=8, finest=1.5, growth=3)
    atom = tz.System(radial(r, l_max=3), potential="-1/r", basis=basis)
    p = tz.eigenstates(atom, 3, l=1)
    initial = p[1] if axis == "z" else (p[0] - p[2]) / np.sqrt(2)
    method = "split" if basis == "lobatto" else "pade22"
    options = {"laser": {axis: one_photon}, "until": 200, "dt": 0.2, "record": FEW} | options
    return photoelectrons(tz.propagate(atom, initial, method=method, **options))


def test_one_photon_frees_hydrogen_into_s_and_d():
    watched = {"absorber": tz.Absorber(width=40), "detector": tz.Detector(radius=40, k_max=1.5)}
    projected, along_z = hydrogen_from_2p(220), hydrogen_from_2p(80, **watched)
    along_x = hydrogen_from_2p(80, "lagrange", "x", **watched)
    for electrons in projected, along_z, along_x:
        assert electrons.by_l[[0, 2]] == pytest.approx([2.023e-5, 1.139e-4], rel=0.01)
        assert electrons.by_l.sum() == pytest.approx(electrons.probability)
        assert electrons.by_l[1] < 1e-7
    energies = np.linspace(0, 1, 1001)
    d_wave = np.trapezoid(projected.spectrum(energies, l=2), energies)
    assert d_wave == pytest.approx(projected.by_l[2], rel=1e-4)

    # The s and d waves interfere with Coulomb's phases: σ₂ − σ₀ = −atan(1/k) − atan(1/2k).
    k, cosines = 0.866, np.linspace(-1, 1, 9)
    s, d = (np.sqrt(projected.spectrum(k**2 / 2, l=l) / k) for l in (0, 2))
    turn = np.exp(-1j * (np.arctan(1 / k) + np.arctan(0.5 / k)))
    exact = np.abs(s - turn * d * np.sqrt(5) * (1.5 * cosines**2 - 0.5)) ** 2 / (4 * np.pi)
    along, across = k * cosines, k * np.sqrt(1 - cosines**2)
    assert projected.density(across, 0, along) == pytest.approx(exact, rel=2e-3)
    assert along_z.density(0, across, along) == pytest.approx(exact, rel=0.02)
    assert along_x.density(along, across, 0) == pytest.approx(exact, rel=0.02)


def test_a_projection_is_exact_in_a_coulomb_tail():
    """A sudden kick of q frees q² |⟨E|z|1s⟩|², whose closed form holds down to the threshold."""
    r = strong_field(0, 30, energy=6, degree=8, finest=0.5)
    atom, q = tz.System(radial(r, l_max=2, m_max=0), potential="-1/r"), 1e-3
    kicked = tz.propagate(
        atom, lambda x, y, z: np.exp(1j * q * z - np.sqrt(x**2 + y**2 + z**2)), dt=1e-3, until=1e-3
    )
    E = np.array([1e-6, 1e-3, 0.05, 0.5, 2])
    k = np.sqrt(2 * E)
    exact = 256 / 3 * np.exp(-4 * np.arctan(k) / k) / (1 + k**2) ** 5 / -np.expm1(-2 * np.pi / k)
    assert photoelectrons(kicked).spectrum(E, l=1) == pytest.approx(q**2 * exact, rel=1e-4)


@pytest.mark.parametrize("m", [0, 1])
def test_the_cylinder_agrees_with_partial_waves(m):
    out, well = uniform(0, 24, 8), "-3*exp(-{}/3)"
    ball = tz.System(radial(out, l_max=8, m_max=1), potential=well.format("r^2"))
    tube = tz.System(
        cylinder(out, uniform(-24, 24, 16)),
        potential=well.format("(rho^2 + z^2)"),
        basis="lobatto",
        degree=8,
        azimuthal=m,
    )
    omega = 1.2 if m else 2.2
    options = {
        "laser": tz.Pulse(frequency=omega, peak_field=0.15, cycles=5, polarisation="z"),
        "dt": 0.025,
        "method": "split",
        "absorber": tz.Absorber(width=15),
        "detector": tz.Detector(radius=8.5, k_max=2.8),
        "record": FEW,
    }
    waves = photoelectrons(tz.propagate(ball, tz.eigenstates(ball, 1, l=m, m=m)[0], **options))
    cells = photoelectrons(tz.propagate(tube, tz.eigenstates(tube, 1)[0], **options))
    k = np.ix_(np.linspace(0, 1.8, 10), np.linspace(-1.8, 1.8, 19))
    density = waves.density(k[0], 0, k[1])
    assert cells.density(*k) == pytest.approx(density, abs=0.01 * density.max())
    assert cells.probability == pytest.approx(waves.probability, rel=0.01)
    assert cells.by_l[:4] == pytest.approx(waves.by_l[:4], abs=0.01 * waves.probability)


def test_the_two_sides_of_a_heterostructure_have_their_own_mass_and_zero():
    def stack(outer):
        left = tz.Material(mass=0.092, band_edge=230 * meV)
        right = tz.Material(mass=0.08, band_edge=170 * meV)
        return tz.layers([(left, outer), (tz.Material(mass=0.067), 5 * nm), (right, outer)])

    def run(system, **options):
        pulse = tz.Pulse(frequency=250 * meV, peak_field=1e-5, cycles=6)
        states = tz.eigenstates(system, 1)
        options |= {"laser": pulse, "dt": 8, "method": "magnus4", "project": states}
        return tz.propagate(system, states[0], **options)

    detector = tz.Detector(radius=30 * nm, k_max=0.07)
    watched = run(stack(150 * nm), absorber=tz.Absorber(width=115 * nm), detector=detector)
    flux, projected = photoelectrons(watched), photoelectrons(run(stack(220 * nm)), k_max=0.07)
    k = np.linspace(-0.06, 0.06, 40)
    assert flux.density(k) == pytest.approx(projected.density(k), abs=3e-3 * flux.density(k).max())
    assert projected.probability == pytest.approx(1 - watched.populations[-1, 0], rel=1e-3)

    # One photon leaves an electron with less kinetic energy on the side of the higher barrier.
    k, energy = np.linspace(0.002, 0.06, 300), watched.states.energies[0] + 250 * meV
    for sign, mass, barrier in (-1, 0.092, 230 * meV), (1, 0.08, 170 * meV):
        peak = k[(flux.density(sign * k) / k).argmax()] ** 2 / (2 * mass)
        assert peak == pytest.approx(energy - barrier, abs=20 * meV)
    energies = np.linspace(1e-7, flux.energy_max, 4000)
    assert np.trapezoid(flux.spectrum(energies), energies) == pytest.approx(
        flux.probability, rel=5e-3
    )


def test_a_half_line_emits_to_one_side():
    atom = tz.System(box(uniform(0, 150, 60)), potential="-3/cosh(x)^2")  # the odd level, at −½
    options = {"laser": {"x": field(0.05, 1.0, 6)}, "until": 12 * np.pi, "dt": 0.1}
    options |= {"method": "magnus4", "detector": tz.Detector(radius=15, k_max=2.5)}
    run = tz.propagate(atom, tz.eigenstates(atom, 1)[0], **options)
    flux, projected = photoelectrons(run), photoelectrons(run, method="projection")
    k = np.linspace(0.5, 1.5, 11)
    assert flux.density(k) == pytest.approx(projected.density(k), rel=1e-3)
    assert not flux.density(-k).any() and not projected.density(-k).any()


# Storing and resuming


def small_run(geometry, until, **options):
    axis = uniform(-20, 20, 14)
    mesh = {"line": box(axis), "plane": box(axis, axis), "ball": radial(axis[7:], l_max=4)}[
        geometry
    ]
    atom = tz.System(
        mesh, potential=lambda *r: -2 * np.exp(-sum(x**2 for x in r) / 4), basis="lobatto", degree=8
    )
    laser = {"x": field(0.02, 3, 3)}
    if geometry == "ball":  # only the second half of the run mixes the m
        laser = {"z": laser["x"], "x": "t > 4 && t < 6 ? 0.01*sin(pi*t)^3 : 0"}
    options = {"detector": tz.Detector(radius=10, k_max=2.7)} | options
    options |= {"absorber": tz.Absorber(width=10), "dt": 0.05, "method": "split", "record": FEW}
    return tz.propagate(atom, tz.eigenstates(atom, 1)[0], laser=laser, until=until, **options)


@pytest.mark.parametrize("geometry", ["line", "plane", "ball"])
def test_a_stored_and_resumed_run_gives_the_same_spectrum(geometry, tmp_path):
    detector, energies = tz.Detector(radius=10, k_max=2.7), np.linspace(0.1, 2, 20)
    with pytest.warns(tz.AccuracyWarning, match="still on"):
        small_run(geometry, 3.02, detector=detector, out=tmp_path)
    with pytest.raises(ValueError, match="Changed: the detector"):
        small_run(geometry, 6.3, detector=None, out=tmp_path, resume=True)
    resumed = photoelectrons(small_run(geometry, 6.3, out=tmp_path, resume=True))
    whole = photoelectrons(small_run(geometry, 6.3)).spectrum(energies)
    assert resumed.spectrum(energies) == pytest.approx(whole, rel=1e-5)
    loaded = photoelectrons(tz.load(tmp_path))  # whose potential was a function
    assert loaded.spectrum(energies) == pytest.approx(resumed.spectrum(energies), rel=1e-12)


def test_the_record_does_not_grow_with_the_number_of_steps():
    coarse, fine = (ionised(dt=dt, method="pade22", **WATCHED).flux.samples for dt in (0.1, 0.04))
    assert len(fine) < 1.3 * len(coarse) < 600


def test_a_record_that_would_not_fit_is_refused_before_the_first_step():
    axis = uniform(-40, 40, 10)
    with pytest.raises(MemoryError, match="a detector of less radius or k_max"):
        tz.propagate(
            tz.System(box(axis, axis, axis)),
            tz.Gaussian(width=6),
            dt=0.1,
            until=500,
            detector=tz.Detector(radius=30, k_max=3),
            memory_limit=1,
        )


@pytest.mark.ranks
def test_ranks_find_the_same_spectrum(python, tmp_path):
    script = """
    import sys, warnings
    warnings.simplefilter("ignore")
    axis, found = uniform(-12, 12, 4), []
    for mesh, options in [
        (box(axis), {"engine": "assembled"}),
        (box(axis, axis), {"engine": "tensor"}),
        (box(axis, axis), {"engine": "assembled"}),
        (radial(axis[2:], l_max=2), {}),
    ]:
        arguments = {
            "laser": {"x": "0.1*sin(3*t)"}, "dt": 0.25, "absorber": tz.Absorber(width=6),
            "detector": tz.Detector(radius=5, k_max=1.3), "out": f"{sys.argv[1]}/{len(found)}",
        }
        system = tz.System(mesh, **options)
        tz.propagate(system, tz.Gaussian(width=1.3), until=0.5, **arguments)
        run = tz.propagate(system, tz.Gaussian(width=1.3), until=1, resume=True, **arguments)
        for method in ["flux", "projection"][: 3 - mesh.dimension]:
            electrons = tz.analysis.photoelectrons(run, method=method, k_max=1.2)
            found.append(electrons.spectrum([0.1, 0.3, 0.6]))
    tz.echo(*np.ravel(found))
    """
    alone, shared = (
        np.array(python(script, str(n), ranks=n).stdout.split(), float) for n in (1, 2)
    )
    assert len(alone) == 18 and alone.min() > 1e-3
    assert shared == pytest.approx(alone, rel=1e-6)


# Plots


def test_the_plots_show_the_spectrum_in_the_units_asked_for():
    electrons = photoelectrons(ionised(**WATCHED | {"record": None}))
    assert electrons.photon_energy == pytest.approx(0.3, rel=0.02)
    assert electrons.ponderomotive_energy == pytest.approx((0.08 / 0.6) ** 2, rel=0.1)
    for per, size in ("photon", electrons.photon_energy), ("U_p", electrons.ponderomotive_energy):
        x, y = tz.plot.photoelectrons(electrons, per=per).axes[0].lines[0].get_data()
        assert y == pytest.approx(size * electrons.spectrum(size * x))
    x, y = tz.plot.momenta(electrons).axes[0].lines[0].get_data()
    assert y == pytest.approx(electrons.density(x))

    in_space = photoelectrons(small_run("ball", 6.3))
    ax = tz.plot.momenta(in_space, plane="zy", decades=None).axes[0]
    corners, shown = ax.collections[0].get_coordinates(), ax.collections[0].get_array()
    k_z, k_y = ((corners[:-1, :-1] + corners[1:, 1:]) / 2)[100::50].T
    assert (
        pytest.approx(in_space.density(0, k_y, k_z), abs=1e-3 * shown.max())
        == shown[100::50].data.T
    )


# The parts


@pytest.mark.parametrize(("eta", "rho"), [(0, 7.3), (-1.2, 40), (-300, 0.2), (2, 3), (-0.1, 0.5)])
def test_coulombs_waves(eta, rho):
    waves = coulomb_waves(12, np.array([eta], float), np.array([rho]))
    for l in 0, 1, 12:
        F, G = (float(f(l, eta, rho)) for f in (mpmath.coulombf, mpmath.coulombg))
        assert waves.regular[0, l] == pytest.approx(F, rel=1e-9)
        assert waves.inverse_outgoing[0, l] == pytest.approx(1 / (G + 1j * F), rel=1e-9)


@pytest.mark.parametrize("end", [0, 0.4])
def test_gregorys_rule_closes_a_sum(end):
    rate, places = 0.1 + 0.2j, np.unique([*range(-5, 1), end]).astype(float)
    closed = 1 / (1 - np.exp(-rate)) + end_weights(places, end) @ np.exp(rate * places)
    assert closed == pytest.approx(np.exp(rate * end) / rate, rel=1e-6)
