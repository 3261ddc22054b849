"""The spectrum from what a run's detector has recorded."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...checks.outgoing import momentum_carried
from ...detection.exterior import Exterior
from ...detection.faces import Faces
from ...detection.flux import Flux
from ...detection.sphere import Sphere
from ...detection.surface import Surface
from ...linalg import chebyshev
from ...results.run import Run
from . import trust
from .parts import Part
from .result import Photoelectrons, result_of
from .table import PHASE, tabulate, threshold_power

# The degree of the harmonics rises until the last three hold so little of the amplitude: beside
# that at the same size of the momentum, or beside the scale of the whole spectrum.
# Both are coarser where the directions are many, and most where the cells of a cube leave a trace
# of every degree.
_IN_A_PLANE, _ON_A_SPHERE, _IN_A_CUBE = (1e-4, 1e-6), (1e-4, 3e-5), (3e-4, 1e-4)
_FIRST_DEGREE = 8
_SLIGHT_SHAKE = 0.5  # radians: k_max times the excursion
_NO_FLUX = 1e-4  # of the greatest sample
_FLAT = 1e-6  # of the greatest energy


def spectrum(run: Run, k_max: float | None) -> Photoelectrons:
    if (flux := run.flux) is None:
        raise ValueError("method='flux' needs a run with detector=Detector(radius=..., k_max=...)")
    if k_max and k_max > flux.k_max:
        raise ValueError(f"k_max = {k_max:g} exceeds that of the run's detector, {flux.k_max:g}")
    lowest, leaving = min(flux.exteriors, key=lambda exterior: exterior.potential), flux.absorbed
    if flux.end:
        leaving += flux.end.norm_above(lowest.potential, flux.k_max**2 / (2 * lowest.mass))
    if not _follows_tail(flux):
        flux = replace(flux, exteriors=tuple(map(_without_tail, flux.exteriors)))
    parts = [_part(each, k_max or flux.k_max, leaving, sign) for each, sign in _sides(flux)]
    doubts = [*flux.doubts, *trust.of_flux(run, flux, parts, leaving)]
    least = trust.least_trusted_energy(flux.exteriors), trust.least_absorbed_energy(run, flux)
    fastest = momentum_carried(run.system, flux.surface.radius)
    return result_of(run, "flux", parts, (max(least), fastest), doubts)


def _follows_tail(flux: Flux) -> bool:
    """Whether Coulomb's waves can stand for the plane ones.

    They are exact where there is no field. But in one that shakes the electrons as they cross, the
    scattered part of such a wave would pass for rescattering.
    """
    if not isinstance(flux.surface, Sphere):
        return False
    sizes = np.linalg.norm(flux.samples.reshape(len(flux.samples), -1), axis=1)
    shaken = np.linalg.norm(flux.excursions[:-1], axis=1) * flux.k_max > _SLIGHT_SHAKE
    return bool(sizes[shaken].max(initial=0) <= _NO_FLUX * sizes.max())


def _without_tail(exterior: Exterior) -> Exterior:
    return exterior._replace(charge=0.0, unevenness_beside_tail=exterior.unevenness)


def _sides(flux: Flux) -> list[tuple[Flux, int]]:
    """The flux as a whole; or on a line, each face's for the sign of k that leads away from it.

    Each face of a line adds to both signs, in a way that cancels what the absorber reflects. But
    that needs one flat potential on both sides.
    """
    if flux.surface.dimension > 1:
        return [(flux, 0)]
    first, last = flux.exteriors[0], flux.exteriors[-1]
    step = max(abs(first.potential - last.potential), first.unevenness, last.unevenness)
    is_flat = step <= _FLAT * flux.k_max**2 / (2 * first.mass)
    if len(flux.exteriors) == 2 and is_flat and math.isclose(first.mass, last.mass):
        return [(flux, 0)]
    return [(flux.through(n), face.sign) for n, face in enumerate(flux.surface.faces)]


def _part(flux: Flux, k_max: float, leaving: float, sign: int) -> Part:
    exterior, surface = flux.exteriors[0], flux.surface
    probability = max(leaving, trust.ROUNDING)
    harmonics = _Harmonics(flux, math.sqrt(probability / k_max))

    def amplitudes(sizes: Array) -> Array:
        return harmonics(sizes) * [sign <= 0, sign >= 0] if sign else harmonics(sizes)

    power = threshold_power(surface.dimension, exterior.charge)
    edges = _edges(k_max, flux.duration / (2 * exterior.mass))
    table = tabulate(amplitudes, edges, surface.dimension, power, probability)
    return Part(table, harmonics.grid(harmonics.degree), exterior.mass, sign)


def _edges(k_max: float, rate: float) -> Array:
    """For an amplitude that turns by at most `rate` k radians for each unit of k."""
    edges = [0.0]
    while (lo := edges[-1]) < k_max:  # hi (hi − lo) rate = PHASE
        edges.append(lo / 2 + math.sqrt(lo**2 / 4 + PHASE / rate))
    return np.array(edges) * (k_max / edges[-1])


class _Harmonics:
    """A flux's amplitudes, on a grid of directions that grows finer whenever they need it."""

    def __init__(self, flux: Flux, scale: float) -> None:
        self._flux, self._scale, self.degree = flux, scale, _FIRST_DEGREE
        self.grid = lru_cache(1)(flux.surface.grid)
        corner = flux.surface.radius * math.sqrt(flux.surface.dimension)
        self._reach = corner + np.linalg.norm(flux.excursions, axis=1).max()

    def __call__(self, sizes: Array) -> Array:
        if self._flux.surface.dimension == 1:
            return self._flux.on_spheres(sizes, self.grid(0))
        self._refined(sizes[-1:])  # the greatest size is likely to need the most, and costs little
        return self._refined(sizes)

    def _refined(self, sizes: Array) -> Array:
        enough = chebyshev.degree_for_wave(sizes[-1] * self._reach)  # for any wave within reach
        tolerance, floor = _tolerances(self._flux.surface)
        floors = floor * self._scale / sizes ** ((self._flux.surface.dimension - 1) / 2)
        while True:
            grid = self.grid(self.degree)
            values = self._flux.on_spheres(sizes, grid)
            last = np.linalg.norm(values[:, grid.l > grid.l[-1] - 3], axis=1)
            allowed = np.maximum(tolerance * np.linalg.norm(values, axis=1).max(), floors)
            if self.degree >= enough or np.all(last <= allowed):
                return values
            self.degree = min(math.ceil(1.25 * self.degree) + 1, enough)


def _tolerances(surface: Surface) -> tuple[float, float]:
    if isinstance(surface, Sphere):
        return _IN_A_PLANE if surface.orders else _ON_A_SPHERE
    assert isinstance(surface, Faces)
    return _IN_A_CUBE if surface.axes == 3 else _IN_A_PLANE
