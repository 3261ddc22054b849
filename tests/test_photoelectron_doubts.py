"""When a photoelectron spectrum is not to be trusted, and what is refused."""

import warnings

import numpy as np
import pytest
from test_photoelectrons import WATCHED, field, ionised

import tdsez_fem as tz
from tdsez_fem.analysis import photoelectrons
from tdsez_fem.meshes import box, radial, uniform


def doubts(system=None, initial=None, analysis=None, **changes):
    """The warnings of a run that by default has none, and of its analysis."""
    system = system or tz.System(box(uniform(-60, 60, 40)), potential="-1/cosh(x)^2")
    options = {
        "laser": tz.Pulse(frequency=1, peak_field=0.05, cycles=5),
        "dt": 0.1,
        "method": "magnus4",
        "absorber": tz.Absorber(width=35),
        "detector": tz.Detector(radius=15, k_max=2.5),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = tz.propagate(system, initial or tz.eigenstates(system, 1)[0], **options | changes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        electrons = photoelectrons(run, **analysis or {})
    assert [str(each.message) for each in caught] == list(electrons.doubts)
    return " ".join(electrons.doubts)


def line(potential="-1/cosh(x)^2", cells=40, **options):
    return tz.System(box(uniform(-60, 60, cells)), potential=potential, **options)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"detector": tz.Detector(radius=40, k_max=2.5)}, "within the absorber"),
        ({"laser": tz.Pulse(frequency=0.06, peak_field=0.06, cycles=2)}, "within the quiver"),
        ({"system": line("-2/sqrt(x^2 + 8)")}, "the potential is not flat"),
        ({"system": line(mass="1 + abs(x)/100")}, "mass is not constant"),
        ({"perturbations": [("x", "t < 9 ? 0.01*sin(t) : 0")]}, "perturbations[0] is not flat"),
        ({"detector": tz.Detector(radius=15, k_max=7)}, "cells cannot carry momenta"),
        (
            {"system": line(cells=80, degree=2), "laser": {"x": field(0.02, 2.5, 8)}, "until": 21},
            "which the cells cannot carry",
        ),
        ({"detector": tz.Detector(radius=15, k_max=0.9)}, "has left. Raise k_max"),
        ({"absorber": tz.Absorber(width=5)}, "the absorber reflects electrons below"),
        ({"until": 14}, "field is still on"),
        ({"laser": {"x": "0.05*sin(t)"}, "until": 10 * np.pi}, "field is still on"),
        ({"initial": tz.Gaussian(centre=-14, width=2, momentum=1)}, "initial state lay beyond"),
        ({"initial": tz.Gaussian(width=4, momentum=1)}, "initial state lay beyond"),
        ({"dt": 1.1}, "cannot tell momenta above"),
        ({"dt": 0.5, "method": "cn"}, "it lowers an energy"),
        ({"detector": None, "until": 60}, "too much has been absorbed"),
        ({"detector": None, "absorber": None, "until": 80}, "reached the wall"),
        ({"detector": None, "absorber": None, "until": 14}, "field is still on"),
        ({"detector": None, "absorber": None, "analysis": {"k_max": 0.9}}, "lies beyond k_max"),
    ],
)
def test_it_tells_when_not_to_trust_it(changes, words):
    assert words in doubts(**changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"laser": None, "until": 10},
        {"laser": tz.Pulse(frequency=1, peak_field=1e-5, cycles=5)},
        {"laser": {"x": "0.05*sin(t/10)^2*sin(t)"}, "until": 10 * np.pi},
        {"perturbations": [("exp(-x^2)", "t < 3*pi ? 0.05*sin(t) : 0")]},
        {"detector": None, "absorber": None},
    ],
)
def test_a_sound_run_raises_no_doubt(changes):
    assert doubts(**changes) == ""


def test_it_tells_when_the_partial_waves_are_too_few():
    def atom(l_max):
        return tz.System(
            radial(uniform(0, 60, 24), l_max=l_max, m_max=0), potential="-2*exp(-r^2/4)"
        )

    laser = tz.Pulse(frequency=0.8, peak_field=0.3, cycles=4, polarisation="z")
    options = {"laser": laser, "method": "split", "detector": tz.Detector(radius=20, k_max=2.5)}
    assert "l_max = 5 is too small for a photoelectron spectrum" in doubts(atom(5), **options)
    assert "l_max" not in doubts(atom(15), **options)
    assert "l_max = 5 is too small" in doubts(atom(5), **options | {"detector": None})


def test_momenta_beyond_the_range_are_not_passed_off_as_empty():
    electrons = photoelectrons(ionised(**WATCHED))
    with pytest.warns(tz.AccuracyWarning, match="ends at the momentum 2.2"):
        assert electrons.density([1, 3])[1] == 0
    with pytest.warns(tz.AccuracyWarning, match="ends at the energy 2.42"):
        assert electrons.spectrum(3) == 0
    assert electrons.spectrum(-1) == 0
    for call, words in [
        (lambda: electrons.density(1, 1), r"density\(kx\)"),
        (lambda: electrons.density(np.nan), "must be finite"),
        (lambda: electrons.by_l, "three dimensions"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            call()


def test_what_cannot_be_done_is_refused_by_name():
    axis, detector = uniform(-10, 10, 6), tz.Detector(radius=5, k_max=2)
    packet, options = tz.Gaussian(width=1.5), {"dt": 0.01, "until": 0.01}
    for system, words in [
        (tz.System(box(axis, axis[2:])), "does not lie within this mesh"),
        (tz.System(box(axis[2:5])), "does not lie within this mesh"),
        (tz.System(box(axis).as_unstructured()), "needs a mesh from meshes.box"),
        (tz.System(box(axis), terms=[lambda psi, phi, dx: None]), "a system's terms"),
    ]:
        with pytest.raises(ValueError, match=words):
            tz.propagate(system, packet, detector=detector, **options)
    with pytest.raises(ValueError, match="no face before the wall"):
        lopsided = tz.System(box(axis[2:]))
        tz.propagate(lopsided, packet, detector=detector, absorber=tz.Absorber(width=1), **options)
    with pytest.raises(ValueError, match="k_max must be positive"):
        tz.Detector(radius=5, k_max=-1)
    run = tz.propagate(tz.System(box(axis, axis)), packet, **options)
    with pytest.raises(ValueError, match="In 2D and 3D, pass detector="):
        photoelectrons(run)
    with pytest.raises(ValueError, match="needs a run with detector="):
        photoelectrons(run, method="flux")
