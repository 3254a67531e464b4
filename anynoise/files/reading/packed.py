"""Files within gzip, bzip2, xz, zip and tar. They are unpacked to a temporary folder, and read from there."""

import bz2
import contextlib
import copy
import functools
import gzip
import lzma
import re
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from anynoise.core import checks
from anynoise.files.damage import damage_reported
from anynoise.files.places import Place
from anynoise.files.reading import inflating
from anynoise.files.reading.formats.contents import listed, named

_DEEPEST = 4
_MOST_FILES = 200_000
_STREAMS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("bzip2", bz2.open),
    rb"\xfd7zXZ\0": ("xz", lzma.open),
}
_LITTER = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$|desktop\.ini$)")
_NOT_DATA = re.compile(
    r"(^|/)(\.|(read ?_?me|licen[cs]e|copying|citation)[^/]*$)"
    r"|\.(json|xml|html?|pdf|md|docx?|tdms_index|tfw|prj|ovr|md5|sha\d+)$",
    re.IGNORECASE,
)
_HEADER = re.compile(r".*\.(mhd|nhdr)", re.IGNORECASE)
_SAMPLES = re.compile(r".*\.(z?raw|img|bin|\d+)(\.gz|\.bz2)?", re.IGNORECASE)
_STORE = re.compile(r"(|.*?/)(zarr\.json|\.zgroup|\.zarray)")
_SMALL_PIECE = 4096
"""`zipfile` unpacks all of what it has read of an LZMA member at once."""


class Archive(NamedTuple):
    path: Path
    format: str
    files: Mapping[str, Callable[[], Iterator[bytes]]]
    allowance: inflating.Allowance
    is_stream: bool = False
    """Whether it is one file, packed without a name of its own."""

    @property
    def members(self) -> list[str]:
        """What may be data. A Zarr store is one member, and so is a header with its samples."""
        if self.is_stream:
            return list(self.files)
        roots = {match[1] for name in self.files if (match := _STORE.fullmatch(name))}
        stores = sorted(root for root in roots if not any(root.startswith(other) for other in roots - {root}))
        names = [name for name in self.files if not name.startswith(tuple(stores)) and not _NOT_DATA.search(name)]
        if any(map(_HEADER.fullmatch, names)):
            names = [name for name in names if not _SAMPLES.fullmatch(name)]
        return [*(store.rstrip("/") for store in stores), *names]

    def choose(self, variable: str | None) -> tuple[str, str | None]:
        """A member, and what is left of ``variable`` to choose within it."""
        members = self.members
        parts = [] if variable is None or self.is_stream else variable.split("/")
        for count in range(len(parts), 0, -1):
            wanted = "/".join(parts[:count])
            stems = [
                name for name in members if PurePosixPath(name).name.casefold().startswith(f"{wanted.casefold()}.")
            ]
            found = [name for name in named({*members, *self.files}, wanted) if _ends_in(name, wanted)] or stems
            if len(found) == 1:
                return found[0], "/".join(parts[count:]) or None
        if len(members) == 1:
            return members[0], variable
        if not members:
            raise ValueError(f"{self.path} holds no data; its files are {listed(self.files)}")
        need = "needs --variable to say which member to read" if variable is None else f"has no one member {variable!r}"
        raise ValueError(f"{self.path} {need}; its members are {listed(members)}")

    @contextlib.contextmanager
    def extracted(self, member: str) -> Iterator[Path]:
        """Meanwhile, errors and warnings call it by its place in the archive."""
        with tempfile.TemporaryDirectory(prefix="anynoise-") as folder:
            root = Path(folder, "unpacked")
            for name in self._with_companions(member):
                self._write(name, root / name)
            own = (str(root / member), str(self.path)) if self.is_stream else (str(root), str(self.path))
            with _renamed(*own):
                yield root / member

    def _with_companions(self, member: str) -> list[str]:
        if member not in self.files:
            return [name for name in self.files if name.startswith(f"{member}/".lstrip("/"))]
        if _HEADER.fullmatch(member):
            return [name for name in self.files if name.startswith(member.removesuffix(PurePosixPath(member).name))]
        return [name for name in (member, f"{member}.json") if name in self.files]

    def _write(self, name: str, target: Path) -> None:
        with damage_reported(self.path):
            target.parent.mkdir(parents=True, exist_ok=True)
            pieces = self.files[name]()
        # A full disk is no fault of the archive's.
        with target.open("wb") as file:
            while True:
                with damage_reported(self.path):
                    piece = next(pieces, b"")
                if not piece:
                    return
                self.allowance.spend(len(piece))
                file.write(piece)


def _ends_in(name: str, wanted: str) -> bool:
    return f"/{name}".casefold().endswith(f"/{wanted.lstrip('/')}".casefold())


@contextlib.contextmanager
def _renamed(temporary: str, own: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except (ValueError, TypeError, ImportError) as error:
        if type(error) in (ValueError, TypeError, ImportError):
            error.args = (str(error).replace(temporary, own),)
        raise
    for warning in caught:
        checks.warn(str(warning.message).replace(temporary, own), warning.category)


@contextlib.contextmanager
def archive_at(path: Place, allowance: inflating.Allowance | None = None) -> Iterator[Archive | None]:
    """None if it is not packed. A workbook and an .npz are zip files, but have their own readers."""
    if not isinstance(path, Path) or not path.is_file():
        yield None
        return
    allowance = allowance or inflating.Allowance(path)
    with contextlib.ExitStack() as stack:
        with damage_reported(path):
            archive = _archive(path, allowance, stack)
        yield archive


def _archive(path: Path, allowance: inflating.Allowance, stack: contextlib.ExitStack) -> Archive | None:
    with path.open("rb") as file:
        head = file.read(265)
    for signature, (format, unpacker) in _STREAMS.items():
        if re.match(signature, head):
            is_suffixed = path.suffix.lower() in (".gz", ".gzip", ".bz2", ".xz", ".tgz")
            name = path.stem if is_suffixed and path.stem.strip(".") else path.name
            return Archive(path, format, {name: _pieces_of(unpacker, path)}, allowance, is_stream=True)
    if head.startswith((b"PK\3\4", b"PK\5\6")) and path.suffix.lower() != ".npz":
        zipped = stack.enter_context(zipfile.ZipFile(path))
        if {"[Content_Types].xml", "xl/workbook.xml", "mimetype"} & set(zipped.namelist()):
            return None
        files = {item.filename: _zip_member(zipped, item) for item in zipped.infolist() if not item.is_dir()}
        return Archive(path, "zip", _harmless(files, path), allowance)
    if head[257:] in (b"ustar\x0000", b"ustar  \0"):
        tar = stack.enter_context(tarfile.TarFile(path))
        files = {item.name: _pieces_of(tar.extractfile, item) for item in tar if item.isfile()}
        return Archive(path, "tar", _harmless(files, path), allowance)
    return None


def _pieces_of(opener: Callable[[Any], Any], item: Any, size: int = inflating.PIECE) -> Callable[[], Iterator[bytes]]:
    def pieces() -> Iterator[bytes]:
        with opener(item) as stream:
            yield from inflating.pieces(stream, size)

    return pieces


def _zip_member(zipped: zipfile.ZipFile, item: zipfile.ZipInfo) -> Callable[[], Iterator[bytes]]:
    size = _SMALL_PIECE if item.compress_type == zipfile.ZIP_LZMA else inflating.PIECE
    return _pieces_of(functools.partial(_open_in_zip, zipped), item, size)


def _open_in_zip(zipped: zipfile.ZipFile, item: zipfile.ZipInfo) -> IO[bytes] | bz2.BZ2File:
    if item.flag_bits & 1:
        raise ValueError(f"{zipped.filename} is encrypted; unpack it with its password first")
    if item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        raise ValueError(
            f"{zipped.filename} is packed by a method ({item.compress_type}) that is not read; unpack it first"
        )
    if item.compress_type != zipfile.ZIP_BZIP2:
        return zipped.open(item)
    # `zipfile` would unpack a few bytes of bzip2 to gigabytes in one step. The stream has a checksum of its own.
    packed = copy.copy(item)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, item.compress_size
    del packed.CRC
    return bz2.BZ2File(zipped.open(packed))


def _harmless(files: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Without litter, and under names that cannot lead out of a folder."""
    if len(files) > _MOST_FILES:
        raise ValueError(f"{path} holds {len(files):,} files, and the limit is {_MOST_FILES:,}; unpack it first")

    def within(name: str) -> str:
        return "/".join(part for part in re.split(r"[/\\]", name.replace(":", "_")) if part.strip(". "))

    return {within(name): file for name, file in files.items() if within(name) and not _LITTER.search(within(name))}


def refuse_depth(path: Place, depth: int) -> None:
    if depth >= _DEEPEST:
        raise ValueError(f"{path} is packed more than {_DEEPEST} times over; unpack it first")


@contextlib.contextmanager
def unpacked(path: Place, variable: str | None) -> Iterator[tuple[Place, str | None]]:
    """The innermost file, and what is left of ``variable`` to choose within it."""
    with contextlib.ExitStack() as stack:
        allowance, depth = None, 0
        while archive := stack.enter_context(archive_at(path, allowance)):
            refuse_depth(path, depth)
            member, variable = archive.choose(variable)
            path, allowance, depth = stack.enter_context(archive.extracted(member)), archive.allowance, depth + 1
        yield path, variable
