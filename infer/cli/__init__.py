"""The `multihit` command. It only parses and prints; heavy libraries load when a command needs them."""

import gc
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence

from infer.cli.arguments import parser
from infer.support.cores import collect_seldom
from infer.support.messages import FitWarning, InputError

_BAD_INPUT = 2  # the exit status that argparse gives too
_INTERRUPTED = 130  # the shells' convention for Ctrl-C: 128 plus the number of the signal


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default those of the process, and return its exit status.

    The status is 0 when all is well, 2 for bad input, and 3 for a result that failed its diagnostics.
    """
    options = parser().parse_args(arguments)
    words = sys.argv[1:] if arguments is None else arguments
    options.typed = shlex.join(["multihit", *words])  # the whole command line, which a saved fit records
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")
    os.environ.setdefault("MPLBACKEND", "agg")
    from infer.cli import commands, outputs

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the commands print a result's warnings after it
            outputs.check(options)
            run_command = getattr(commands, options.command)
            return int(run_command(options))
    except InputError as error:
        print(f"multihit: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # as in `multihit read DATA | head`
        # Python flushes stdout as it exits, which would fail again on the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def script() -> int:
    """Run `main` as a whole process. This is the entry point of the installed command."""
    collect_seldom()
    status = main()
    gc.freeze()  # so that the exit does not wait for a last collection of garbage
    return status
