"""Ctrl-C, hang-ups and a lack of memory, wherever they strike; and what is printed meanwhile."""

import io
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from conftest import PREAMBLE

import tdsez_fem as tz
from tdsez_fem.engines.tensor.eigenbasis import Shell
from tdsez_fem.meshes import box, uniform
from tdsez_fem.runtime import native, progress

AXIS = uniform(-7, 7, 10)
# An oscillator with the frequencies √1.1 and √0.9, which the tensor engine cannot separate.
WELL = tz.System(box(AXIS, AXIS), potential="(x^2 + y^2)/2 + 0.1*x*y")
GROUND = (np.sqrt(1.1) + np.sqrt(0.9)) / 2


@pytest.fixture(autouse=True)
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    yield
    signal.signal(signal.SIGINT, before)


def interrupt():
    signal.raise_signal(signal.SIGINT)


def exhaust():
    np.empty(2**50)


def at_call(patch, owner, name, number, action):
    original, calls = getattr(owner, name), iter(range(1, 10**9))

    def counted(*arguments):
        if next(calls) == number:
            action()
        return original(*arguments)

    patch.setattr(owner, name, counted)


@pytest.mark.parametrize(
    ("action", "kind", "words"),
    [(interrupt, KeyboardInterrupt, None), (exhaust, MemoryError, "run out.*Use fewer cells")],
)
@pytest.mark.parametrize(
    ("system", "near"), [(WELL, None), (replace(WELL, engine="tensor"), 0.9)], ids=["low", "near"]
)
def test_what_stops_an_eigensolve_is_no_failure_to_converge(
    monkeypatch, capsys, action, kind, words, system, near
):
    with monkeypatch.context() as patch:
        at_call(patch, Shell, "mult", 8, action)
        with pytest.raises(kind, match=words):
            tz.eigenstates(system, 1, near=near)
    assert "assembled" not in capsys.readouterr().err
    assert tz.eigenstates(system, 1).energies[0] == pytest.approx(GROUND, abs=1e-6)


def test_a_ctrl_c_that_python_drops_still_stops_the_solve(monkeypatch):
    class Dropping:
        def __del__(self):
            interrupt()

    at_call(monkeypatch, Shell, "mult", 8, Dropping)
    with pytest.raises(KeyboardInterrupt):
        tz.eigenstates(WELL, 1)


@pytest.mark.parametrize("name", ["EPSSetUp", "KSPSetUp"])
def test_ctrl_c_does_not_wait_for_a_factorisation(monkeypatch, tmp_path, name):
    system, released, find = replace(WELL, engine="assembled"), threading.Event(), native._function

    def energy():
        if name == "EPSSetUp":
            return tz.eigenstates(system, 1).energies[0]
        packet = tz.Gaussian(width=0.5**0.5)  # its energy is 1
        return tz.propagate(system, packet, dt=0.1, until=0.2, out=tmp_path).energy[-1]

    def endless(*arguments):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        waited.append(released.wait(60))
        return find(name)(*arguments)

    waited = []
    monkeypatch.setattr(native, "_LONG_FROM", 0)
    with monkeypatch.context() as patch:
        patch.setattr(native, "_function", lambda asked: endless if asked == name else find(asked))
        with pytest.raises(KeyboardInterrupt):
            energy()
    released.set()
    assert energy() == pytest.approx(GROUND if name == "EPSSetUp" else 1, abs=1e-5)
    assert waited == [True]


def test_signals_do_what_the_user_chose_and_a_hang_up_checkpoints(python, tmp_path):
    script = """
        from tdsez_fem.solvers.steppers import Stepper
        well = tz.System(box(uniform(-9, 9, 12)), potential="x^2/2")
        def advance(*arguments, original=Stepper.advance):
            signal.raise_signal(signal.SIGHUP)
            return original(*arguments)
        Stepper.advance = advance

        for number in signal.SIGHUP, signal.SIGTERM, signal.SIGPIPE:
            signal.raise_signal(number)
        assert tz.propagate(well, tz.Gaussian(), dt=0.01, until=0.1, out="ignored").complete
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        tz.propagate(well, tz.Gaussian(), dt=0.01, until=0.1, out="heeded")
    """
    nohup = "import signal\nsignal.signal(signal.SIGHUP, signal.SIG_IGN)\n"
    nohup += "signal.signal(signal.SIGTERM, lambda *_: print('mine'))\n"
    done = python(script, preamble=nohup + PREAMBLE, fails=True)
    assert (done.returncode, done.stdout) == (128 + signal.SIGHUP, "mine\n")
    assert tz.load(tmp_path / "heeded").final.time == pytest.approx(0.01)


def test_echo_takes_the_keywords_of_print(capsys):
    tz.echo(1, "ħ", sep=None, end=None, flush=True)
    tz.echo(2, 3, sep="-", end="", file=(log := io.StringIO()), flush=False)
    assert (capsys.readouterr().out, log.getvalue()) == ("1 ħ\n", "2-3")


@pytest.mark.parametrize("slow_steps", [{1: 11}, {1: 4, 2: 7}, {3: 11}, {1: 3, 9: 8}])
def test_the_time_left_ignores_the_steps_that_compile(monkeypatch, capsys, slow_steps):
    now = [0.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    with progress.Progress("working") as bar:
        for step in range(1, 1001):
            now[0] += slow_steps.get(step, 0.02)
            bar.update(step / 1000)
    first = capsys.readouterr().err.splitlines()[0]
    assert first.endswith(("0:00:19 left", "0:00:20 left"))
