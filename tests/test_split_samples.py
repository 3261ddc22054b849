"""Stored split runs, which every later release must open and go on with."""

import shutil

import numpy as np
import pytest
from known import ROOT
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.meshes import box, radial, uniform

MESHES = {
    "radial": radial(uniform(0, 6, 4), l_max=4),
    "lobatto": box(uniform(-6, 6, 5), uniform(-6, 6, 5)),
}


def sample_run(name, out, until):
    system = tz.System(MESHES[name], potential="r^2/2", basis="lobatto", degree=8)
    states = tz.eigenstates(system, 1)
    options = {"laser": {"x": "0.1", "y": "0.2"}, "dt": 0.02, "method": "split", "project": states}
    return tz.propagate(system, states[0], until=until, out=out, resume=True, **options)


@pytest.mark.parametrize("name", MESHES)
def test_a_sample_opens_and_resumes(name, tmp_path):
    folder = shutil.copytree(ROOT / "tests/format_2" / name, tmp_path / name)
    stored = tz.load(folder)
    assert stored.time[-1] == 0.5
    run = sample_run(name, folder, 1)
    for result in stored, run:
        exact = np.outer(np.cos(result.time) - 1, [0.1, 0.2])
        assert_allclose(result.position[:, :2], exact, atol=2e-5)
    assert run.time[-1] == 1
