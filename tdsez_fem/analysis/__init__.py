"""What strong-field physics reads from a run, live or loaded. Each result has its plot."""

from .harmonics import Spectrum, WaveletMap, spectrum, wavelet
from .photoemission import Photoelectrons, photoelectrons
from .recombination import Recombination, recombination
from .yields import Ionisation, ionisation

__all__ = [
    "Ionisation",
    "Photoelectrons",
    "Recombination",
    "Spectrum",
    "WaveletMap",
    "ionisation",
    "photoelectrons",
    "recombination",
    "spectrum",
    "wavelet",
]
