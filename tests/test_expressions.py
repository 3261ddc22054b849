import math
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.meshes import box, cylinder, uniform
from tdsez_fem.model.expressions.derivatives import NotSmooth, symbolic
from tdsez_fem.model.expressions.expression import Expression


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^2^3", 256),
        ("2**2**3", 256),
        ("2^-1", 0.5),
        ("1 - 2 - 3", -4),
        ("12/2/3", 2),
        ("2*-x", -6),
        ("1 + 2*x^2", 19),
        ("1e-3 + .5 + 2.", 2.501),
        ("x < 2 ? 10 : x < 4 ? 20 : 30", 20),
        ("1 || 0 && 0", 1),
        ("(x > 1) + (x >= 3) + (x == 3) + (x != 3) - (x <= 2)", 3),
        ("x > 0 ? 1 : 1/0", 1),
        ("log(_e^2) + ln(1) + log2(8) + log10(100)", 7),
        ("pi - _pi + fabs(-x) + abs(-1) + sign(-x)", 3),
        ("min(4, x, 5) + max(1, 2) + sum(1, 2, 3) + avg(1, x)", 13),
        ("rint(2.5) + rint(0.4)", 3),
        ("atan2(1, -1)", 0.75 * math.pi),
        ("sinh(asinh(x)) + cos(acos(0.5)) + sqrt(exp(0))", 4.5),
        ("sech(x) + sech(1000)", 1 / math.cosh(3)),
        ("erf(x/6)", math.erf(0.5)),
        ("nm", 18.897261),
        (" x\n+\t1 ", 4),
    ],
)
def test_value(text, value):
    assert_allclose(Expression(text, ["x"])(np.array(3.0)), value, rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "words", "marked"),
    [
        ("2x", "write * for a product", "x"),
        ("sinn(x)", "did you mean 'sin'", "sinn"),
        ("x + y", "the variables are x", "y"),
        ("x % 2", "unexpected '%'", "%"),
        ("atan2(x)", "takes 2", "atan2"),
        ("0 < x <= 1", "do not chain", "<="),
        ("x = 1", "write ==", "="),
        ("np.sin(x)", "write functions bare", "."),
        ("1 − x", "typographic minus", "−"),
        ("x + * 2", "unexpected '*'", "*"),
        ("(x + 1", "never closed", ""),
        ("", "ends too early", ""),
        ("__import__(x)", "unknown function", "__import__"),
    ],
)
def test_an_error_points_at_the_token(text, words, marked):
    with pytest.raises(ValueError, match=r"^potential: ") as caught:
        tz.System(box(uniform(0, 1, 2)), potential=text)
    message, line, carets = str(caught.value).split("\n")
    assert words in message
    assert line[carets.index("^") : len(carets)] == marked


@pytest.mark.parametrize(
    "potential",
    [lambda x: x**2 / 2, lambda x: math.pow(x, 2) / 2, lambda x: x * x / 2 if x else 0.0],
    ids=["numpy", "math", "branching"],
)
def test_a_function_serves_as_well_as_text(potential):
    system = tz.System(box(uniform(-8, 8, 16)), potential=potential)
    assert_allclose(tz.eigenstates(system, 2).energies, [0.5, 1.5], atol=1e-12)


@pytest.mark.parametrize("mesh", ["line", "plane", "space", "cylinder"])
def test_r_is_the_distance_from_the_origin(mesh):
    axis = uniform(-6, 6, 6)
    dimension = {"line": 1, "plane": 2}.get(mesh, 3)
    made = cylinder(axis[3:], axis) if mesh == "cylinder" else box(*[axis] * dimension)
    system = tz.System(made, potential="r^2/2", degree=8)
    assert tz.eigenstates(system, 1).energies[0] == pytest.approx(dimension / 2, abs=1e-7)
    assert Expression("r", ["x"])(np.array(-3.0)) == 3


@pytest.mark.parametrize(
    ("potential", "force"),
    [
        ("-3*sech(r)^2", lambda x: -6 * np.tanh(x) / np.cosh(x) ** 2),
        ("erf(x)", lambda x: -2 / np.sqrt(np.pi) * np.exp(-(x**2))),
        ("x > 0 ? x^2 : 3*x^2", lambda x: np.where(x > 0, -2 * x, -6 * x)),
        ("max(0, abs(x) - 1)^2", lambda x: -2 * np.sign(x) * np.maximum(0, np.abs(x) - 1)),
    ],
)
def test_the_mean_force_on_a_packet(potential, force):
    system = tz.System(box(uniform(-8, 8, 32)), potential=potential)
    record = tz.Record(ehrenfest=True)
    run = tz.propagate(system, tz.Gaussian(centre=0.5), dt=0.001, until=0.001, record=record)
    x = np.linspace(-8, 8, 160_001)
    exact = np.trapezoid(force(x) * np.exp(-((x - 0.5) ** 2) / 2), x) / np.sqrt(2 * np.pi)
    assert run.ehrenfest_acceleration[0, 0] == pytest.approx(exact, abs=1e-7)


def test_a_gauss_point_may_lie_on_the_origin_of_r():
    system = tz.System(box(*[uniform(-7.5, 7.5, 15)] * 2), potential="-sech(r)", quadrature=9)
    record = tz.Record(ehrenfest=True)
    run = tz.propagate(system, tz.Gaussian(centre=[0.5, 0]), dt=0.001, until=0.001, record=record)
    assert_allclose(run.ehrenfest_acceleration, run.acceleration, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("potential", "fault"),
    [
        ("-1/r*(r < 5 ? 1 : r > 10 ? 0 : cos(pi*(r - 5)/10)^2)", None),
        ("r < 3 ? -exp(-1/(1 - r^2/9)) : 0", None),
        ("r < 2 ? (r^2/4 - 3)/4 : -1/r", None),
        ("x > 50", None),
        ("min(r^2, 9)", "has a kink"),
        ("r < 0.05 ? -1 : 0", "jumps"),
        ("r^2 - (abs(x - 1) < 0.1 && abs(y - 2) < 0.1)", "jumps"),
    ],
)
def test_pieces_are_judged_by_their_seams(potential, fault):
    system = tz.System(box(*[uniform(-12, 12, 12)] * 2), potential=potential)
    with pytest.raises(NotSmooth, match=fault) if fault else nullcontext():
        assert symbolic(system.V, system.mesh).free_symbols
