"""The lines that a run writes to the terminal."""

import atexit
import os
import sys
from typing import NoReturn

from brainloom.errors import InputError

PREFIX = "brainloom: "
_CLEAR_LINE = "\r\033[K"
# Set once a failure is told in our own words, so that the logger need not add Snakemake's.
explained = False


def say(message: str, passing: bool = False) -> None:
    """Write a line. On a terminal, the next line takes the place of a `passing` one."""
    line = PREFIX + message
    if not sys.stderr.isatty():
        text = line + "\n"
    elif passing:
        # A line that wraps could not be written over.
        width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        text = _CLEAR_LINE + line[: width - 1]
    else:
        text = _CLEAR_LINE + line + "\n"
    sys.stderr.write(text)
    sys.stderr.flush()


def stop(error: InputError) -> NoReturn:
    """End the run from inside Snakemake, which would bury SystemExit under a traceback."""
    global explained
    explained = True
    for fault in error.each():
        say(f"error: {fault}")
    leave(1)


def leave(status: int) -> NoReturn:
    """End the process without the slow teardown of its modules."""
    try:
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)
