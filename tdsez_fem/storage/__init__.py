"""Results on disk. docs/files.md describes the format, which is permanent."""

from ..runtime import isolated_h5py  # noqa: F401
