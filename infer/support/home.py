"""Lets the package run where the home folder is read-only.

PyTensor cannot be imported unless it can write to a folder, which by default is in the home folder.
"""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress


def allow_for_read_only_home() -> None:
    """Point PyTensor and Matplotlib to a temporary folder, but only if the home folder cannot be written."""
    with suppress(OSError), tempfile.TemporaryFile(dir=os.path.expanduser("~")):
        return
    folder = tempfile.mkdtemp(prefix="multihit-")
    owner = os.getpid()

    def remove_folder() -> None:
        if os.getpid() == owner:  # a forked child must leave the folder alone
            shutil.rmtree(folder, ignore_errors=True)

    atexit.register(remove_folder)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags:
        folder_flag = f"base_compiledir={folder}"
        os.environ["PYTENSOR_FLAGS"] = f"{flags},{folder_flag}" if flags else folder_flag
    os.environ.setdefault("MPLCONFIGDIR", folder)
