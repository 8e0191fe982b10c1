"""The `bigmacs` command: a thin layer over the Python API. Nothing here imports torch before it is needed."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from bigmacs.cli.terminal import say, tolerate_any_encoding
from bigmacs.errors import InputError
from sagpr.extension import rare_garbage_collection


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0, 1 if some cores failed, 2 for unusable input, or 130 after Ctrl-C."""
    tolerate_any_encoding()
    try:
        with _tidy_when_terminated(), rare_garbage_collection():
            from bigmacs.cli.parser import build_parser

            arguments = build_parser().parse_args(argv)
            code: int = arguments.run(arguments)
            sys.stdout.flush()
            return code
    except KeyboardInterrupt:
        say("Interrupted.", error=True)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would complain when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        say(f"Error: {error}", error=True)
        return 2


@contextlib.contextmanager
def _tidy_when_terminated() -> Iterator[None]:
    """Turn SIGTERM, which batch systems send at a time limit, into `SystemExit`, to clean up workers and files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
