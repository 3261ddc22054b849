"""What cannot fit in memory is refused before it is begun, and what can is not."""

import tracemalloc
from dataclasses import replace
from functools import partial

import pytest

import tdsez_fem as tz
from tdsez_fem.checks import memory
from tdsez_fem.checks.memory import limits
from tdsez_fem.engines.building import engine_of, operators
from tdsez_fem.meshes import box, cylinder, uniform
from tdsez_fem.runtime import resources


def atom(dimension, cells, **options):
    mesh = box(*[uniform(-10, 10, cells)] * dimension)
    return tz.System(mesh, **{"potential": "-1/sqrt(r^2 + 1)"} | options)


def drive(system, initial=None, **options):
    options = {"laser": {"x": "0.01*sin(t)"}, "dt": 0.01, "until": 0.02} | options
    return tz.propagate(system, initial or tz.Gaussian(), **options)


def few_levels(**options):
    return tz.bloch(tz.eigenstates(atom(1, 20, potential="x^2/2"), 2), [1, 0], **options)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: tz.eigenstates(atom(3, 1999, degree=1), 1), "7,976,023,992 unknowns"),
        (lambda: drive(atom(3, 10_000)), "fewer cells"),
        (lambda: tz.eigenstates(atom(2, 60), 5000, memory_limit=8), "would fit with count=1"),
        (lambda: drive(atom(1, 20), dt=1e-4, until=9000, memory_limit=12), r"Record\(every=10\)"),
        (
            lambda: drive(atom(2, 60), until=100, record=tz.Record(snapshots=1), memory_limit=8),
            "10,001 snapshots.*would fit with out=",
        ),
        (
            lambda: drive(atom(3, 25, mass="r < 2 ? 1 : 500"), memory_limit=8),
            "on the assembled engine.*would fit with engine='tensor'",
        ),
        (lambda: tz.to_paraview(atom(3, 3000), "a"), "1,728,000,000,000 cells.*subdivisions="),
        (lambda: tz.meshes.write(atom(3, 3000).mesh, "a.msh"), "27,000,000,000 cells"),
        (lambda: few_levels(dt=1e-4, until=9000, memory_limit=12), "90,000,000 rows.*longer dt"),
    ],
    ids=["cells", "more cells", "states", "steps", "snapshots", "stiff", "vtu", "msh", "bloch"],
)
def test_too_much_is_refused_before_it_is_allocated(attempt, words):
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match=words):
            attempt()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_memory_limit_overrules_the_machine(monkeypatch):
    monkeypatch.setattr(limits, "_node", lambda: ("node", 1e8, "", 1e12))
    well = atom(1, 20, potential="x^2/2")
    for attempt in (lambda: tz.eigenstates(well, 1), lambda: drive(well)):
        with pytest.raises(MemoryError, match=r"this machine has 0.1 GB.*set memory_limit"):
            attempt()
    ground = tz.eigenstates(well, 1, memory_limit=1)
    assert ground.energies[0] == pytest.approx(0.5)
    assert drive(well, ground[0], memory_limit=float("inf")).complete
    with pytest.raises(ValueError, match="memory_limit must be positive"):
        tz.eigenstates(well, 1, memory_limit=0)


def test_memory_limit_also_rules_what_is_no_solve(tmp_path):
    run = drive(well := atom(1, 20, potential="x^2/2"), record=tz.Record(snapshots=1))
    for attempt in (
        partial(few_levels, dt=0.1, until=1),
        partial(tz.to_paraview, run, tmp_path / "a"),
        partial(tz.plot.movie, run, tmp_path / "a.gif"),
        partial(tz.meshes.write, well.mesh, tmp_path / "a.msh"),
    ):
        before = list(tmp_path.iterdir())
        with pytest.raises(MemoryError, match="memory_limit"):
            attempt(memory_limit=1e-6)
        assert list(tmp_path.iterdir()) == before
        attempt(memory_limit=1)


def test_the_parities_of_a_run_count():
    system = atom(3, 16, potential="r^2/2")  # with no parity kept it would take 0.40 GB
    assert drive(system, memory_limit=0.34).complete
    with pytest.raises(MemoryError):
        drive(system, tz.Gaussian(centre=[0, 1, 1]), memory_limit=0.34)


def test_near_does_not_assemble_what_would_not_fit():
    system = atom(2, 10, potential="r^2/2 + 0.001*x*y")
    roomy, tight = (tz.eigenstates(system, 1, near=0.9, memory_limit=n) for n in (1, 0.26))
    assert (roomy.engine, tight.engine) == ("assembled", "tensor")
    assert tight.energies == pytest.approx(roomy.energies, abs=1e-10)


@pytest.mark.parametrize("cells", [6, 70])
@pytest.mark.parametrize(
    ("options", "engine"),
    [
        ({"mass": "abs(x - 3) < 0.001 ? 200 : 1"}, "assembled"),
        ({"mass": "abs(x - 3) < 0.001 ? 50 : 1"}, "tensor"),
        ({"potential": "1/r^12"}, "assembled"),
        ({"potential": "1e20*(abs(x - 3) < 0.001) + y^2"}, "tensor"),
        ({"potential": "-1/r"}, "tensor"),
    ],
)
def test_a_thin_layer_or_a_spike_decides_the_engine_on_any_mesh(cells, options, engine):
    mesh = box(*[uniform(-10, 10, cells)] * 2, interfaces={"x": [2.999, 3.001]})
    assert engine_of(tz.System(mesh, **options)) == engine


def test_the_unknowns_are_counted_without_building_them(basis):
    axis = uniform(0, 4, 4)
    plain = tz.System(box(axis, axis, interfaces={"y": [1.5]}), basis=basis, degree=3)
    turning = tz.System(cylinder(axis, axis), basis=basis, degree=2)
    for system in (
        plain,
        replace(plain, walls="neumann"),
        replace(plain, walls={"x+": "neumann"}),
        turning,
        replace(turning, azimuthal=1),
    ):
        assert memory.unknowns(system) == operators(system).basis.size


def test_the_limits_of_control_groups_are_found_above_the_process(tmp_path):
    files = {
        "job/memory.max": "4000\n",
        "job/step/memory.max": "max\n",
        "memory/old/memory.limit_in_bytes": "3000\n",
        "self": "4:memory:/old/task\n3:cpu:/other\n0::/job/step\n",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert [size for size, _ in resources.group_limits(tmp_path / "self", tmp_path)] == [3000, 4000]


def test_the_estimate_is_near_what_a_run_allocates():
    system = atom(3, 12, potential="-1/sqrt(r^2 + x + y + z + 2)")
    estimate = memory.peak_memory(system, memory.Work(engine="tensor", steps=2), 1)
    libraries = memory.peak_memory(atom(1, 2), memory.Work(engine="tensor"), 1).used
    tracemalloc.start()
    try:
        drive(system)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak == pytest.approx(sum(estimate) - libraries, rel=0.3)


@pytest.mark.ranks
def test_a_ulimit_on_one_rank_refuses_on_both(python):
    script = """
        import resource
        from tdsez_fem.runtime import parallel
        system = tz.System(box(*[uniform(-10, 10, 100)] * 3), potential="-1/sqrt(r^2 + 1)")
        if parallel.rank() == 1:
            resource.setrlimit(resource.RLIMIT_AS, (2_500_000_000, resource.RLIM_INFINITY))
        try:
            tz.eigenstates(system, 1)
        except MemoryError as error:
            print(error, flush=True)
    """
    assert python(script, ranks=2).stdout.count("`ulimit -v` leaves") == 2
