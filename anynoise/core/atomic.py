"""Writing a file so that it appears under its name only when it is complete and on the disk."""

import collections
import contextlib
import errno
import os
import secrets
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from anynoise.core import journal
from anynoise.core.types import PathLike

_MOST_WAITING = 2


@contextlib.contextmanager
def replacing(path: PathLike, companion: tuple[Path, str] | None = None) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` on success and is removed on any failure.

    ``companion`` is the path and text of a file that describes this one. Neither is ever beside the other's
    predecessor.
    """
    target = checked_target(path)
    with contextlib.ExitStack() as stack:
        temporary = stack.enter_context(_temporary(target))
        if companion is not None:
            companion_target = checked_target(companion[0])
            companion_temporary = stack.enter_context(_temporary(companion_target))
            companion_temporary.write_text(companion[1], encoding="utf-8")
            sync(companion_temporary)
        yield temporary
        sync(temporary)
        if companion is not None:
            companion_target.unlink(missing_ok=True)
        try:
            temporary.replace(target)
            journal.note("outcome", f"{path} is complete")
        finally:
            if companion is not None and not temporary.exists():
                companion_temporary.replace(companion_target)
    sync(target.parent)


def checked_target(path: PathLike) -> Path:
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise FileExistsError(f"cannot write {path}: it exists and is not an ordinary file")
    return target


def usual_temporary(target: Path) -> Path:
    """The name is fixed, so that the next run finds what a killed one left."""
    return target.with_name(f".{target.name}.partial")


def _unique_temporary(target: Path) -> Path:
    return target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")


@contextlib.contextmanager
def _temporary(target: Path) -> Iterator[Path]:
    """A new file beside ``target``, locked for as long as its writer lives."""
    if sys.platform == "win32":
        # Windows cannot rename a file that is held open, so nothing is locked there.
        path = _unique_temporary(target)
        try:
            yield path
        finally:
            path.unlink(missing_ok=True)
        return
    path = usual_temporary(target)
    remove_abandoned(path)
    while (descriptor := _claim(path)) is None:
        path = _unique_temporary(target)
    try:
        yield path
    finally:
        if _is_at(descriptor, path):
            path.unlink()
        os.close(descriptor)


def _claim(path: Path) -> int | None:
    """Create and lock a file. None if another writer has the name."""
    journal.note("file", path)
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
    except FileExistsError:
        return None
    if _lock(descriptor) is not False and _is_at(descriptor, path):
        return descriptor
    os.close(descriptor)
    return None


def remove_abandoned(path: Path) -> None:
    """Remove a temporary file unless its writer is alive, which its lock shows."""
    with contextlib.suppress(OSError), path.open("r+b", buffering=0) as file:
        if _lock(file.fileno()) and _is_at(file.fileno(), path):
            path.unlink()


def _lock(descriptor: int) -> bool | None:
    """Whether the lock was free. None where the file system has no locks."""
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.lstat())
    except FileNotFoundError:
        return False


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, would survive a power cut."""
    try:
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    except PermissionError:
        # Windows opens no folder, and elsewhere one may be writable and not readable.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def in_background() -> Iterator[Callable[..., None]]:
    """Yield ``later(function, *arguments)``, so that the disk works while the next values are made.

    It waits when the disk falls behind, which bounds both memory and the time that stopping takes.
    """
    waiting: collections.deque[Future[None]] = collections.deque()
    pool = ThreadPoolExecutor(1, thread_name_prefix="anynoise-disk")

    def later(function: Callable[..., None], *arguments: object) -> None:
        while len(waiting) >= _MOST_WAITING:
            waiting.popleft().result()
        waiting.append(pool.submit(function, *arguments))

    try:
        yield later
        for future in waiting:
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)
