"""Stopping promptly, whatever a command is computing.

Python handles a signal only between its own instructions, and a native call may last minutes and keep every other
thread out. So a command runs in a child process. The parent passes signals on, and if the child has not stopped
after a moment, kills it and removes what it was writing.
"""

import contextlib
import ctypes
import os
import shutil
import signal
import sys
import threading
from pathlib import Path
from typing import NoReturn

from anynoise.core import journal
from anynoise.core.atomic import remove_abandoned

_GRACE_SECONDS = 0.7
_INTERRUPTED = 130
_PR_SET_PDEATHSIG = 1
_SHOW_CURSOR = "\x1b[?25h"


def supervise() -> None:
    """Return in the process that is to do the work, where a polite kill cleans up as Ctrl-C does."""
    stops = _stop_signals()
    # Threads do not survive a fork, and a program that calls in may have started some.
    if sys.platform != "linux" or threading.active_count() > 1 or "jax" in sys.modules:
        for number in stops:
            signal.signal(number, signal.default_int_handler)
        return
    journal.begin()
    sys.stdout.flush()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    # Held back until each process has its handlers.
    signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    parent = os.getpid()
    if child := os.fork():
        _watch(child, stops)
    _die_with(parent)

    def interrupt(*_: object) -> None:
        # Ctrl-C arrives twice, from the terminal and from the parent, and the second must not stop the cleaning.
        for number in stops:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in stops:
        signal.signal(number, interrupt)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)


def _stop_signals() -> list[signal.Signals]:
    """Those that the caller ignores stay ignored, as under nohup or in a script's background."""
    optional = [getattr(signal, name) for name in ("SIGINT", "SIGHUP") if hasattr(signal, name)]
    return [signal.SIGTERM, *(number for number in optional if signal.getsignal(number) != signal.SIG_IGN)]


def _die_with(parent: int) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def _watch(child: int, stops: list[signal.Signals]) -> NoReturn:
    asked_to_stop = False

    def pass_on(number: int, _: object) -> None:
        nonlocal asked_to_stop
        if not asked_to_stop:
            asked_to_stop = True
            os.kill(child, number)
            signal.setitimer(signal.ITIMER_REAL, _GRACE_SECONDS)

    signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
    for number in stops:
        signal.signal(number, pass_on)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
    # Not reaped yet, so its number cannot pass to another process while a handler may still use it.
    os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    for number in (*stops, signal.SIGALRM):
        signal.signal(number, lambda *_: None)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if code < 0 or asked_to_stop:
        _tidy_up()
    if code < 0:
        _explain("interrupted" if asked_to_stop else _cause_of_death(-code))
        code = _INTERRUPTED if asked_to_stop else 128 - code
    # The child was the program, and has already run whatever follows.
    os._exit(code)


def _cause_of_death(number: int) -> str:
    hint = ", perhaps for lack of memory" if number == signal.SIGKILL else ""
    return f"stopped by signal {number} ({signal.strsignal(number)}){hint}"


def _tidy_up() -> None:
    for file in journal.noted("file"):
        remove_abandoned(Path(file))
    for folder in journal.noted("folder"):
        shutil.rmtree(folder, ignore_errors=True)


def _explain(cause: str) -> None:
    if journal.noted("reported"):
        return
    with contextlib.suppress(OSError):
        # A progress bar hides the cursor.
        start = f"{_SHOW_CURSOR}\n" if sys.stderr.isatty() else ""
        print(f"{start}error: {'; '.join([cause, *journal.noted('outcome')[-1:]])}", file=sys.stderr, flush=True)
