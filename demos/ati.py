"""Above-threshold ionisation of hydrogen: peaks a photon apart, and the rescattering plateau.

An electron that leaves directly drifts off with at most 2 U_p. One that is driven back and bounces
off the proton can gain up to 10 U_p: G. G. Paulus et al., J. Phys. B 27, L703 (1994).

    python demos/ati.py [--small]        (two minutes)
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import find_peaks

import tdsez_fem as tz
from tdsez_fem.units import W_per_cm2, eV, nm

SMALL = "--small" in sys.argv
wavelength, radius, l_max, k_max = (130 * nm, 70, 16, 1.7) if SMALL else (800 * nm, 120, 140, 2.6)
pulse = tz.Pulse(wavelength=wavelength, intensity=1e14 * W_per_cm2, cycles=8, polarisation="z")

r = tz.meshes.strong_field(0, radius + 40, energy=0.7 * k_max**2, degree=8, finest=1.5, growth=3)
hydrogen = tz.System(tz.meshes.radial(r, l_max=l_max, m_max=0), potential="-1/r")
run = tz.propagate(
    hydrogen,
    tz.eigenstates(hydrogen, 1)[0],
    laser=pulse,
    dt=0.15,
    method="split",
    absorber=tz.Absorber(width=40),
    detector=tz.Detector(radius=radius, k_max=k_max),
    record=tz.Record(every=20, observables=["norm"]),
)
electrons = tz.analysis.photoelectrons(run)
photon, U_p = electrons.photon_energy, electrons.ponderomotive_energy
tz.echo(electrons)

# The peaks lie at n ω − I_p − U_p.
energies = np.arange(0.1, 1.1 if SMALL else 0.8, photon / 100)
peaks = energies[find_peaks(np.log(electrons.spectrum(energies)), distance=60)[0]]
spacing = np.median(np.diff(peaks))
tz.echo(f"The peaks are {spacing / eV:.3f} eV apart, and a photon has {photon / eV:.3f} eV.")
assert abs(spacing / photon - 1) < 0.08

if not SMALL:
    bands = [
        electrons.spectrum(U_p * np.linspace(n - 0.5, n + 0.5, 200)).mean() for n in (6, 9, 13)
    ]
    tz.echo(
        "dP/dE is {:.1e} about 6 U_p, {:.1e} about 9 U_p and {:.1e} about 13 U_p.".format(*bands)
    )
    assert bands[1] > bands[0] / 30 and bands[2] < bands[1] / 100

figure, (left, right) = plt.subplots(1, 2, figsize=(13, 5), layout="constrained")
tz.plot.photoelectrons(electrons, per="U_p", decades=9, ax=left)
for multiple, words in (2, "direct"), (10, "rescattered"):
    left.axvline(multiple, color="0.3", linestyle="--", linewidth=1)
    left.text(multiple, 0.98, f" {words}", va="top", transform=left.get_xaxis_transform())
tz.plot.momenta(electrons, decades=8, ax=right)
tz.plot.save(figure, "results/ati.png")
tz.echo("Figure: results/ati.png")
