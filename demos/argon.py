"""High harmonics of a model argon atom: their Cooper minimum, and their fall with ellipticity.

One electron moves in the potential of X. M. Tong and C. D. Lin, J. Phys. B 38, 2593 (2005). It
starts in 3p, whose dipole to the d continuum changes sign, and near there the plateau has a dip.
An elliptical field steers the returning electron past the ion, so that the plateau fades.

python demos/argon.py [--small]        (three minutes)
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tdsez_fem as tz
from tdsez_fem.units import W_per_cm2, eV, nm

SMALL = "--small" in sys.argv
ARGON = "-(1 + 16.039*exp(-2.007*r) - 25.543*r*exp(-4.525*r) + 0.961*exp(-0.443*r))/r"


def argon(radius, l_max):
    r = tz.meshes.strong_field(0, radius, energy=2.5, degree=8, finest=0.15, growth=2.5)
    return tz.System(tz.meshes.radial(r, l_max=l_max), potential=ARGON)


def valence(atom):
    """3p with m = 0. The core's 2p lies below it."""
    return tz.eigenstates(atom, 2, l=1, m=0)[1:]


def harmonics(atom, **pulse):
    run = tz.propagate(
        atom,
        valence(atom)[0],
        laser=tz.Pulse(cycles=2 if SMALL else 4, **pulse),
        dt=0.1,
        method="split",
        absorber=tz.Absorber(width=20),
        record=tz.Record(every=3, observables=["acceleration"]),
    )
    return tz.analysis.spectrum(run)


# The Cooper minimum, from the stationary states alone.
atom = argon(150, 2)
bound, free = valence(atom), tz.eigenstates(atom, 110, l=2, m=0)
r = np.linspace(0, 20, 2001)
dipoles = np.array([np.sum(r**3 * (bound[0](0, 0, r) * d(0, 0, r)).real) for d in free])
photons = (free.energies - bound.energies[0]) / eV
(n,) = np.flatnonzero((dipoles[:-1] * dipoles[1:] < 0) & (free.energies[:-1] > 0))
zero = photons[n] + (photons[n + 1] - photons[n]) * dipoles[n] / (dipoles[n] - dipoles[n + 1])
tz.echo(bound)
tz.echo(f"The dipole from 3p to the d continuum vanishes at {zero:.1f} eV.")
assert abs(bound.energies[0] / eV + 15.76) < 0.1  # the measured ionisation energy

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")

# A long wavelength takes the plateau beyond it.
if SMALL:
    spectrum = harmonics(
        argon(45, 12), wavelength=400 * nm, intensity=2e14 * W_per_cm2, polarisation="z"
    )
else:
    spectrum = harmonics(
        argon(140, 100), wavelength=1300 * nm, intensity=1.3e14 * W_per_cm2, polarisation="z"
    )
energies, order = np.arange(10, 100.0), spectrum.fundamental / eV
smoothed = spectrum.bands(energies / order, width=6 / order)
left.semilogy(spectrum.frequencies / eV, spectrum.acceleration, color="0.8", linewidth=0.6)
left.semilogy(energies, smoothed, label="the mean over 6 eV")
left.axvline(zero, color="C3", linestyle=":", label="the zero of the 3p-d dipole")
left.axvline(spectrum.cutoff / eV, color="0.3", linestyle="--", label="the cut-off")
left.set(xlabel="photon energy (eV)", ylabel="S (a.u.)", xlim=(10, 100))
left.set_ylim(smoothed.min() / 3, 10 * smoothed.max())
left.legend()
if not SMALL:
    plateau = (energies > 25) & (energies < 70)
    dip = energies[plateau][smoothed[plateau].argmin()]
    tz.echo(f"The plateau's minimum is at {dip:.0f} eV.")
    assert abs(dip - zero) < 10

# The fall with ellipticity.
atom, wavelength = (argon(45, 8), 400 * nm) if SMALL else (argon(75, 28), 800 * nm)
ellipticities, orders = ([0, 0.4], [7, 9]) if SMALL else ([0, 0.1, 0.2, 0.3], [15, 19, 23])
pulse = {"wavelength": wavelength, "intensity": 1.5e14 * W_per_cm2, "polarisation": "zx"}
yields = np.array([harmonics(atom, ellipticity=e, **pulse).bands(orders) for e in ellipticities])
yields /= yields[0]
tz.echo("\nellipticity  " + "  ".join(f"order {q:2}" for q in orders))
for e, row in zip(ellipticities, yields, strict=True):
    tz.echo(f"{e:11}  " + "  ".join(f"{share:8.3f}" for share in row))
assert np.all(np.diff(yields, axis=0) < 0)
right.semilogy(ellipticities, yields, "o-", label=[f"order {q}" for q in orders])
right.set(
    xlabel=f"ellipticity at {wavelength / nm:.0f} nm", ylabel="S, over that in a linear field"
)
right.legend()

tz.plot.save(figure, "results/argon.png")
tz.echo("\nFigure: results/argon.png")
