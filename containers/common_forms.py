"""Solves small problems of the usual kinds, so that an image holds their forms compiled."""

import warnings

import tdsez_fem as tz
from tdsez_fem import meshes

warnings.simplefilter("ignore", tz.AccuracyWarning)  # the meshes are too coarse to mean anything
axis = meshes.uniform(-4, 4, 8)
systems = [
    *(tz.System(meshes.box(axis), potential="x^2", degree=p) for p in range(2, 11)),
    *(tz.System(meshes.box(axis), potential="x^2", degree=p, basis="lobatto") for p in (6, 8)),
    tz.System(meshes.radial(axis[4:], l_max=1), potential="r^2"),
    *(tz.System(meshes.cylinder(axis[4:], axis), potential="z^2", degree=p) for p in (4, 6, 8)),
    *(tz.System(meshes.disc(1, margin=1), degree=p) for p in (3, 4)),
    *(tz.System(meshes.sphere(1, margin=1, cell=0.7), degree=p) for p in (3, 4)),
]
for system in systems:
    laser = {system.mesh.frame.coordinates[-1]: "0.1"}
    ground = tz.eigenstates(system, 1)[0]
    tz.propagate(system, ground, laser=laser, dt=0.1, until=0.1, absorber=tz.Absorber(width=0.5))
