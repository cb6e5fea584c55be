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


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 when all is well, 2 for bad input, 3 for a result that failed its diagnostics."""
    options = parser().parse_args(arguments)
    options.typed = shlex.join(["multihit", *(sys.argv[1:] if arguments is None else arguments)])
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")
    os.environ.setdefault("MPLBACKEND", "agg")
    from infer.cli import commands, outputs

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the commands print a result's warnings after it
            outputs.check(options)
            return int(getattr(commands, options.command)(options))
    except InputError as error:
        print(f"multihit: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as in `multihit read DATA | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def script() -> int:
    """`main` as a whole process."""
    collect_seldom()
    status = main()
    gc.freeze()
    return status
