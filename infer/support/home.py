"""PyTensor cannot be imported unless it can write to a folder, which by default is in the home folder."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress


def allow_for_read_only_home() -> None:
    """Only where the home folder cannot be written, point the libraries that need one to a temporary folder."""
    with suppress(OSError), tempfile.TemporaryFile(dir=os.path.expanduser("~")):
        return
    folder, flags = tempfile.mkdtemp(prefix="multihit-"), os.environ.get("PYTENSOR_FLAGS", "")
    owner = os.getpid()  # a forked child must leave the folder alone
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, f"base_compiledir={folder}"]))
    os.environ.setdefault("MPLCONFIGDIR", folder)
