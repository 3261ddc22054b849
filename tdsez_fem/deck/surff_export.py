"""TDSE-Z's file of photoelectron amplitudes, from a run's flux."""

import math

import numpy as np

from ..arrays import Array
from ..detection import probes
from ..detection.flux import Flux
from ..linalg import slabs
from ..results.run import Run
from ..runtime import parallel
from ..spaces.product import ProductSpace
from ..storage import hdf5
from .job import Job

_MOMENTA_AT_ONCE = 500


def contents(job: Job, run: Run) -> tuple[dict[str, Array], dict[str, Array]]:
    """The datasets and the attributes. The ranks share the momenta, and all get the whole."""
    assert job.propagation and job.propagation.surff and run.flux
    surff, flux, steps = job.propagation.surff, run.flux, job.propagation.steps
    final = surff.momenta + flux.push
    mine = final[slabs.share(len(final))]
    during, further = flux.at(mine)
    if surff.interior:
        further = _interior(run, flux, mine)
    during, b = (np.concatenate(parallel.collect(part)) for part in (during, during + further))

    datasets = {"momenta": surff.momenta, "amplitude": hdf5.pairs(b), "pes": np.abs(b) ** 2}
    if surff.interior or surff.detector.end_term:
        datasets["amplitude_flux"] = hdf5.pairs(during)
    if surff.grid is not None:
        datasets |= {f"k_{name}": k for name, k in zip("xyz", surff.grid, strict=False)}
        datasets["pes_grid"] = datasets["pes"].reshape(list(map(len, surff.grid)))

    # The end term is found at each size of the momentum itself, so those are its nodes.
    sizes = np.unique(np.linalg.norm(final, axis=1).round(12)) if flux.end else np.empty(0)
    attributes = {
        "final_time": run.time[-1],
        "radius": surff.detector.radius,
        "exterior_mass": flux.exteriors[0].mass,
        "exterior_potential": flux.exteriors[0].potential,
        "charge": job.deck["Charge"],
        "A_final": flux.push,
        "stride": surff.stride,
        "n_surface_points": _surface_points(run, surff.detector.radius, surff.quadrature),
        "n_samples": math.ceil(steps / surff.stride) + 1,
        "interior": surff.interior,
        "end_term": surff.detector.end_term,
        "end_term_nodes": len(sizes),
        "end_term_dp": np.diff(sizes).max(initial=0),
    }
    return datasets, {name: np.array(x, float).ravel() for name, x in attributes.items()}


def _interior(run: Run, flux: Flux, momenta: Array) -> Array:
    """The overlaps of the Volkov waves with what is within the surface at the end."""
    block, radius = slabs.whole(run.final.block), flux.surface.radius
    axes, greatest = ProductSpace.of(run.system).axes, np.abs(momenta).max(initial=0)
    rules = []
    for d, axis in enumerate(axes):
        x, weights = probes.rule_for_waves(axis, -radius, radius, greatest)
        design = axis.design(x)
        inside = np.unique(design.indices)
        rules.append((x, weights[:, None] * design[:, inside].toarray()))
        block = block.take(inside, d)

    result = np.empty(len(momenta), complex)
    for first in range(0, len(momenta), _MOMENTA_AT_ONCE):
        k = momenta[first : first + _MOMENTA_AT_ONCE]
        transforms = []  # for each axis, [momentum, spline]
        for (x, weighted), along in zip(rules, k.T, strict=True):
            distinct, places = np.unique(along, return_inverse=True)
            transforms.append((np.exp(-1j * np.outer(distinct, x)) @ weighted)[places])
        overlaps = np.tensordot(transforms[0], block, 1)
        for transform in transforms[1:]:
            overlaps = np.einsum("ki...,ki->k...", overlaps, transform)
        result[first : first + len(k)] = overlaps
    phases = flux.motion.at(slice(-1, None)).phases(momenta, flux.exteriors[0].mass)[0]
    return np.asarray(
        result * np.exp(1j * (phases + flux.final_phases[0])) / (2 * np.pi) ** (len(axes) / 2)
    )


def _surface_points(run: Run, radius: float, quadrature: int) -> int:
    """As many as TDSE-Z's rule would have."""
    axes = ProductSpace.of(run.system).axes
    counts = [
        quadrature * (1 + int(np.sum(np.abs(axis.breakpoints) < radius * (1 - 1e-12))))
        for axis in axes
    ]
    return sum(2 * math.prod(counts) // count for count in counts)
