"""A place for compiled code, where neither the installation nor the home can be written."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path


def private_folder() -> Path | None:
    """A folder of this user's among the temporary files, if there can be one."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"tdsez-fem-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        # What lies there is loaded as code, so nobody else may be able to put it there.
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return None
