"""Plots, movies, ParaView files, summaries and progress."""

import io
import re
import sys
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
from known import disc, double_well, oscillator
from matplotlib.collections import LineCollection
from numpy.testing import assert_allclose
from PIL import Image

import tdsez_fem as tz
from tdsez_fem.plot import cuts, outlines
from tdsez_fem.plot.labels import Scales
from tdsez_fem.runtime import progress
from tdsez_fem.units import meV, nm


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module", params=[1, 2, 3], ids=["1D", "2D", "3D"])
def run(request):
    system = oscillator(request.param, half_width=5, cells=8, degree=4)
    states = tz.eigenstates(system, 2)
    options = {"laser": {"x": 0.1}, "project": states, "record": tz.Record(snapshots=2)}
    return tz.propagate(system, states[0], dt=0.1, until=0.4, **options)


def test_every_picture_has_units(run):
    dimension = run.system.mesh.dimension
    for figure in [
        tz.plot.potential(run.system),
        tz.plot.states(run.states),
        tz.plot.wavefunction(run.final, log=True),
        tz.plot.snapshots(run),
    ]:
        ax = figure.axes[0]
        assert ax.get_xlabel().endswith("(bohr)")
        assert re.search(r"\((bohr|hartree)", ax.get_ylabel())
        assert len(ax.collections if dimension > 1 else ax.lines) > 0
        assert ("= 0 bohr" in ax.get_title()) == (dimension == 3)


def test_a_line_through_a_state(run):
    others = dict.fromkeys(run.system.mesh.coordinates[1:], 0)
    x, y = tz.plot.wavefunction(run.states[0], view=others).axes[0].lines[0].get_data()
    assert_allclose(y, np.pi ** -((len(others) + 1) / 4) * np.exp(-(x**2) / 2), atol=1e-3)


def test_series(run):
    assert len(tz.plot.series(run, *list(run.series)[1:]).axes) == len(run.series) - 1
    (ax,) = tz.plot.series(run, "position", units=("nm", "fs")).axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t (fs)", "position (nm)")
    assert_allclose(ax.lines[0].get_xdata(), run.time * 0.02418884, rtol=1e-6)
    assert_allclose(ax.lines[0].get_ydata(), run.position[:, 0] / nm)


def test_movie(run, tmp_path):
    with Image.open(tz.plot.movie(run, tmp_path / "new/a.gif")) as movie:
        assert movie.n_frames == 3


def test_paraview(run, tmp_path):
    grid = meshio.read(tz.to_paraview(run.states, tmp_path / "states"))
    known = np.exp(-np.sum(grid.points**2, axis=1)) / np.pi ** (run.system.mesh.dimension / 2)
    assert_allclose(grid.point_data["density_0"], known, atol=1e-3)
    centres = grid.points[grid.cells[0].data].mean(axis=1)
    assert_allclose(grid.cell_data["potential"][0], np.sum(centres**2, axis=1) / 2, atol=1e-12)

    frames = ElementTree.parse(tz.to_paraview(run, tmp_path / "run")).findall(".//DataSet")
    assert_allclose([float(frame.get("timestep")) for frame in frames], [0, 0.2, 0.4])
    assert_allclose(
        meshio.read(tmp_path / frames[0].get("file")).point_data["density"], known, 0, 1e-3
    )
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert_allclose(table["energy"], run.energy)


def test_a_curved_mesh(tmp_path):
    states = tz.eigenstates(disc(), 1)
    grid = meshio.read(tz.to_paraview(states, tmp_path / "disc"))
    assert_allclose(grid.point_data["real_0"], states[0](*grid.points.T[:2]).real, atol=1e-9)
    V = tz.plot.potential(states.system, units="meV").axes[0].collections[0].get_array()
    assert_allclose(np.unique(V.compressed()), [0, 233.7])
    assert V.mask.mean() == pytest.approx(1 - np.pi / 4, abs=0.01)


def test_band_profile_in_nm_and_mev():
    ax, mass = tz.plot.potential(double_well(), units=("nm", "meV")).axes
    x, V = ax.lines[0].get_data()
    assert_allclose(V, np.where(abs(abs(x) - 6) < 4, 0, 233.7))
    assert_allclose(np.unique(mass.lines[0].get_ydata()), [0.067, 0.092])
    assert double_well().potential.count(repr(233.7 * meV)) == 3


def segments(ax):
    (lines,) = (c for c in ax.collections if isinstance(c, LineCollection))
    return np.array(lines.get_segments())


def test_regions_are_outlined():
    states = tz.eigenstates(disc(degree=2), 1)
    ends = segments(tz.plot.states(states, units="nm").axes[0])
    radii = np.linalg.norm(ends, axis=2)
    assert np.all((abs(radii - 10) < 0.01) | (abs(radii - radii.max()) < 0.05))
    inner = ends[radii[:, 0] < 11]  # each side of the border draws it
    assert np.linalg.norm(np.diff(inner, axis=1), axis=2).sum() == pytest.approx(40 * np.pi, 1e-3)
    x = segments(tz.plot.wavefunction(states[0], view={"y": 6 * nm}, units="nm").axes[0])[:, 0, 0]
    assert_allclose(np.unique(x[abs(x) < 11].round(1)), [-8, 8])


def test_a_slice_of_a_sphere_is_outlined():
    mesh = tz.meshes.sphere(5, margin=3, cell=3)
    ends = outlines.outline(cuts.choose(mesh, {"z": 3}, Scales(())))
    radii = np.linalg.norm(ends, axis=2)
    assert_allclose(radii[radii < 6], 4, atol=0.05)
    assert_allclose(radii[radii > 6], np.sqrt(55), atol=0.1)
    assert radii.min() < 6 < radii.max()


def test_a_1d_run_shows_its_potential(tmp_path):
    def run(V, **options):
        system = tz.System(tz.meshes.box(tz.meshes.uniform(-8, 8, 12)), potential=V)
        record = tz.Record(snapshots=1)
        return tz.propagate(system, tz.Gaussian(), dt=0.1, until=2, record=record, **options)

    ax, behind = tz.plot.snapshots(run(lambda x: x**2 / 2, out=tmp_path), count=20).axes
    x, V = behind.lines[0].get_data()
    assert_allclose(V, x**2 / 2)
    assert (len(ax.lines), len(ax.get_legend().texts)) == (20, 6)
    assert len(tz.plot.snapshots(tz.load(tmp_path)).axes) == 1  # no file holds the function


def test_crowded_curves_are_thinned_and_named():
    states = tz.eigenstates(oscillator(half_width=10, cells=24), 24)
    names = [text.get_text() for text in tz.plot.states(states).axes[0].get_legend().texts]
    assert names[0] == "16 more levels"
    assert names[-2:] == ["3: 3.5", "0: 0.5"]
    run = tz.bloch(states[2:], states[20], laser={"x": 0.05}, dt=0.5, until=2)
    names = [
        text.get_text() for text in tz.plot.series(run, "populations").axes[0].get_legend().texts
    ]
    assert {"state 19", "state 20", "state 21", "16 more"} <= set(names)


@pytest.mark.parametrize("own_axes", [False, True])
def test_colour_bars_keep_clear_of_their_neighbours(own_axes):
    states = tz.eigenstates(oscillator(2, cells=8), 2)
    if own_axes:
        figure, axes = plt.subplots(1, 2, figsize=(8, 3))
        for psi, ax in zip(states, axes, strict=True):
            tz.plot.wavefunction(psi, ax=ax)
    else:
        figure = tz.plot.states(states)
    figure.draw_without_rendering()
    _, neighbour, bar, _ = (ax.get_tightbbox() for ax in figure.axes)
    assert neighbour.x0 - bar.x1 > 0.1 * figure.dpi


def test_a_name_with_a_decimal_point_is_no_format(tmp_path):
    for name in "E0=0.05", "Al0.3Ga0.7As", "E0=0.05.svg":
        tz.plot.save(plt.figure(), tmp_path / name)
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"E0=0.05.png", "Al0.3Ga0.7As.png", "E0=0.05.svg"}


def test_a_view_stays_in_bohr_and_says_so(capsys):
    def limits(ends):
        return tz.plot.potential(double_well(), view={"x": ends}, units="nm").axes[0].get_xlim()

    assert limits((-20 * nm, 20 * nm)) == pytest.approx((-20, 20), abs=0.02)
    assert capsys.readouterr().err == ""
    assert limits((-20, 20)) == pytest.approx((-20 / nm, 20 / nm), abs=0.01)
    assert "in bohr whatever the units of the picture; write 20 * nm" in capsys.readouterr().err


def test_summaries(run):
    assert re.search(r"norm +1 +1 ", repr(run))
    assert "<td>position</td>" in run._repr_html_()
    assert "energy (hartree)" in run.states._repr_html_()
    assert "t = 0.4" in repr(run.final)


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    return now


def work(clock, seconds):
    with progress.Progress("working") as bar:
        for step in range(1, 1001):
            clock[0] += seconds / 1000
            bar.update(step / 1000)


def test_a_log_gets_a_few_plain_lines(clock, capsys):
    work(clock, 0.5)
    assert capsys.readouterr().err == ""
    work(clock, 1000)
    lines = capsys.readouterr().err.splitlines()
    assert 8 <= len(lines) <= 12
    assert lines[0] == "tdsez-fem: working: 1%, 0:16:30 left"
    assert lines[-1] == "tdsez-fem: working: done in 0:16:40"


def test_a_terminal_gets_a_bar(clock, monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    work(clock, 1000)
    assert "━" in terminal.getvalue()
    assert "left" in terminal.getvalue()
