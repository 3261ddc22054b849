"""The momenta of the electrons that a run has set free."""

from ...errors import one_of, positive_number, warn
from ...results.run import Run
from . import by_flux
from .result import Photoelectrons

__all__ = ["Photoelectrons", "photoelectrons"]


def photoelectrons(
    run: Run, *, method: str | None = None, k_max: float | None = None
) -> Photoelectrons:
    """The photoelectron spectrum of a run that has lasted as long as its field.

    Args:
        method: "flux", through the run's detector; or "projection" of its last wavefunction on the
            continuum, in 1D and on a radial mesh. By default the flux, if there was a detector.
        k_max: The greatest momentum. By default the detector's, or all that the cells carry.
    """
    if not isinstance(run, Run):
        raise TypeError(f"this analysis needs a run, not a {type(run).__name__}")
    if not run.complete:
        raise ValueError("this run is unfinished, and has no spectrum yet; resume it")
    if k_max is not None:
        k_max = positive_number("k_max", k_max)
    if method is None:
        method = "flux" if run.flux else "projection"
    if one_of("method", method, ("flux", "projection")) == "flux":
        result = by_flux.spectrum(run, k_max)
    else:
        from . import by_projection  # a stored flux is analysed without DOLFINx

        result = by_projection.spectrum(run, k_max)
    for doubt in result.doubts:
        warn(doubt)
    return result
