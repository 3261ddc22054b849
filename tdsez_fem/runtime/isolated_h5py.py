"""Loads h5py so that it calls its own HDF5 library. Import this before h5py and before PETSc.

PETSc makes the symbols of its HDF5, which may be another version, visible to all that is loaded
after it. An h5py that binds to those crashes on first use.
"""

import os
import sys
from importlib import import_module

_flags = sys.getdlopenflags()
if "petsc4py.PETSc" in sys.modules:
    sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import_module("h5py")
finally:
    sys.setdlopenflags(_flags)
