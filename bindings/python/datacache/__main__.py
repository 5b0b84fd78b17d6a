"""Runs the `datacache` command that a self-contained wheel brings."""

import os
import signal
import sys

from . import _wheel


def main() -> None:
    if not _wheel.COMMAND.exists():
        raise SystemExit("This installation has no datacache command: only a wheel from './dev wheel' does.")

    _wheel.use_bundled_dictionary()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and the command would inherit that.
    os.execv(_wheel.COMMAND, ["datacache", *sys.argv[1:]])


if __name__ == "__main__":
    main()
