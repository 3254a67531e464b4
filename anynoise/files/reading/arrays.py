"""Opening the array in a binary file, without loading it where the format allows. Nothing is unpickled."""

import contextlib
import json
import math
import re
import zipfile
from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.files.damage import damage_reported
from anynoise.files.names import ATTRIBUTE, SCALING, UNFINISHED, UNITS
from anynoise.files.reading.coordinates import unit_of
from anynoise_backends import HostArray

if TYPE_CHECKING:
    from xarray import Dataset

LARGEST = 1 << 28
"""Values that are loaded at once."""
_NUMERIC_KINDS = "fiub"
_TIFF_PALETTE = 3


class Stored(NamedTuple):
    array: Any
    """Has ``shape`` and can be sliced."""
    record: str | None = None
    no_data: float | None = None
    is_table: bool = False
    """Whether the array is several series side by side, (steps, variables)."""
    left_out: tuple[str, ...] = ()
    """The columns of a table that are not numbers."""

    def warn_of_left_out(self, path: Path) -> None:
        if self.left_out:
            checks.warn(
                f"left out the variable(s) {', '.join(map(repr, self.left_out))} of {path}, which are not of a numeric"
                " type; convert them to numbers, or name those you want with --column",
                checks.DataWarning,
            )


def within_limit(shape: tuple[int, ...], path: Path) -> None:
    if math.prod(shape) > LARGEST:
        raise ValueError(
            f"{path} holds {math.prod(shape):,} values, and at most {LARGEST:,} are read at once; give a part of it"
        )


def _pick(shapes: Mapping[str, tuple[int, ...]], variable: str | None, path: Path) -> str:
    listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "none"
    if variable is not None:
        exact = [name for name in shapes if name == variable.lstrip("/")]
        matches = exact or [name for name in shapes if name.lower() == variable.lower()]
        if len(matches) != 1:
            raise ValueError(f"{path} has no variable {variable!r}; its numeric variables are {listed}")
        return matches[0]
    matches = [name for name, shape in shapes.items() if math.prod(shape) != 1] or list(shapes)
    if len(matches) != 1:
        raise ValueError(f"{path} needs --variable to say which array to read; its numeric variables are {listed}")
    return matches[0]


def _npy(path: Path, variable: str | None, stack: contextlib.ExitStack) -> Stored:
    return Stored(np.load(path, mmap_mode="r", allow_pickle=False))


def _npz(path: Path, variable: str | None, stack: contextlib.ExitStack) -> Stored:
    archive = stack.enter_context(zipfile.ZipFile(path))
    shapes = {}
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as file:
            if np.lib.format.read_magic(file) == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.kind in _NUMERIC_KINDS:
            shapes[member.removesuffix(".npy")] = shape
    name = _pick(shapes, variable, path)
    within_limit(shapes[name], path)
    return Stored(stack.enter_context(np.load(path, allow_pickle=False))[name])


def _mat(path: Path, variable: str | None, stack: contextlib.ExitStack) -> Stored:
    import scipy.io

    if scipy.io.matlab.matfile_version(path)[0] == 2:
        dataset = _hdf5(path, variable, stack).array
        within_limit(dataset.shape, path)
        array = np.asarray(dataset).T
    else:
        numeric = ("double", "single", "int", "uint", "logical")
        shapes = {name: shape for name, shape, kind in scipy.io.whosmat(path) if kind.startswith(numeric)}
        name = _pick(shapes, variable, path)
        within_limit(shapes[name], path)
        array = scipy.io.loadmat(path, variable_names=[name])[name]
    # MATLAB has no one-dimensional arrays.
    return Stored(array.ravel() if array.ndim == 2 and 1 in array.shape else array)


def _hdf5(path: Path, variable: str | None, stack: contextlib.ExitStack) -> Stored:
    h5py = checks.optional("h5py", "io")
    file = stack.enter_context(h5py.File(path, "r"))
    datasets = {}
    file.visititems(lambda name, item: datasets.update({name: item} if isinstance(item, h5py.Dataset) else {}))
    if "_NCProperties" in file.attrs or any("DIMENSION_LIST" in item.attrs for item in datasets.values()):
        return _labelled(path, variable, stack, engine="h5netcdf")
    shapes = {
        name: item.shape
        for name, item in datasets.items()
        if item.dtype.kind in _NUMERIC_KINDS and not name.startswith("#")
    }
    dataset = datasets[_pick(shapes, variable, path)]
    return Stored(dataset, no_data=dataset.attrs.get("_FillValue"))


def _labelled(path: Path, variable: str | None, stack: contextlib.ExitStack, **options: Any) -> Stored:
    xarray = checks.optional("xarray", "io")
    dataset = stack.enter_context(xarray.open_dataset(path, cache=False, decode_timedelta=False, **options))
    shapes = {
        str(name): item.shape
        for name, item in dataset.data_vars.items()
        if item.dtype.kind in _NUMERIC_KINDS and not str(name).endswith(("_bnds", "_bounds"))
    }
    dimensions = {dataset[name].dims for name in shapes}
    is_table = len(shapes) > 1 and len(dimensions) == 1 and all(len(shape) == 1 for shape in shapes.values())
    if variable is None and is_table:
        table = dataset[list(shapes)].to_dataarray().T
        table = table.assign_coords({UNITS: ("variable", [unit_of(dataset[name]) for name in shapes])})
        return Stored(table, is_table=True, left_out=_not_numeric(dataset, dimensions.pop()))
    array = dataset[_pick(shapes, variable, path)]
    is_lone_column = variable is None and array.ndim == 1
    left_out = _not_numeric(dataset, array.dims) if is_lone_column else ()
    return Stored(array, dataset.attrs.get(ATTRIBUTE), left_out=left_out)


def _not_numeric(dataset: "Dataset", dimensions: tuple[Hashable, ...]) -> tuple[str, ...]:
    return tuple(
        str(name)
        for name, item in dataset.data_vars.items()
        if item.dims == dimensions and item.dtype.kind not in _NUMERIC_KINDS
    )


def _netcdf3(path: Path, variable: str | None, stack: contextlib.ExitStack) -> Stored:
    return _labelled(path, variable, stack, engine="scipy", mmap=False)


def _zarr(path: Path, variable: str | None, stack: contextlib.ExitStack) -> Stored:
    zarr = checks.optional("zarr", "io")
    # A store names its own codecs, and one of those on offer is pickle.
    for folder in (path, *filter(Path.is_dir, path.iterdir())):
        for file in filter(Path.is_file, (folder / name for name in (".zarray", ".zmetadata", "zarr.json"))):
            if re.search(r'"(id|name)": "(numcodecs\.)?pickle"', json.dumps(json.loads(file.read_bytes()))):
                raise ValueError(f"{path} holds pickled data, which is never loaded; save it as plain numbers")
    node = zarr.open(path, mode="r")
    if node.attrs.get(UNFINISHED):
        raise ValueError(f"{path} is unfinished; finish it with the same command and --resume")
    if isinstance(node, zarr.Array):
        return Stored(node)
    arrays = dict(node.arrays())
    if all(getattr(a.metadata, "dimension_names", None) or "_ARRAY_DIMENSIONS" in a.attrs for a in arrays.values()):
        return _labelled(path, variable, stack, engine="zarr", consolidated=False)
    shapes = {name: array.shape for name, array in arrays.items() if array.dtype.kind in _NUMERIC_KINDS}
    return Stored(arrays[_pick(shapes, variable, path)])


def _tiff(path: Path, variable: str | None, stack: contextlib.ExitStack) -> Stored:
    tifffile = checks.optional("tifffile", "io")
    file = stack.enter_context(tifffile.TiffFile(path))
    series, page = file.series[0], file.pages[0]
    record = (file.shaped_metadata or [{}])[0].get(ATTRIBUTE)
    no_data = float(page.tags["GDAL_NODATA"].value) if "GDAL_NODATA" in page.tags else None
    if series.dataoffset is not None and "S" not in series.axes and page.photometric != _TIFF_PALETTE:
        return Stored(tifffile.memmap(path, mode="r"), record, no_data)
    within_limit(series.shape, path)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.photometric == _TIFF_PALETTE:
        # Pillow has the common codecs, such as LZW, that tifffile alone lacks.
        return _picture(path, variable, stack)._replace(no_data=no_data)
    array = series.asarray()
    if "S" in series.axes:
        array = _grey(np.moveaxis(array, series.axes.index("S"), -1), path)
    return Stored(array, record, no_data)


def _picture(path: Path, variable: str | None, stack: contextlib.ExitStack) -> Stored:
    image = stack.enter_context(checks.optional("PIL.Image", "io").open(path))
    within_limit(image.size, path)
    if getattr(image, "n_frames", 1) > 1:
        raise ValueError(
            f"{path} has {image.n_frames} frames in a compression that is read only for one; save it uncompressed"
        )
    if any(";16" in str(tile[3]) for tile in image.tile) and not image.mode.startswith("I"):
        raise ValueError(f"{path} has several 16-bit channels, like a colour image; save one channel")
    array = np.asarray(image.convert("RGBA") if image.mode == "P" else image)
    array = _grey(array, path) if array.ndim == 3 else array
    if scaling := image.info.get(SCALING):
        offset, step = json.loads(scaling)
        array = offset + step * array.astype(np.float64)
    return Stored(array, image.info.get(ATTRIBUTE))


def _grey(pixels: HostArray, path: Path) -> HostArray:
    """One channel, if all are the same. Transparent pixels are missing."""
    colours = pixels[..., :3] if pixels.shape[-1] > 2 else pixels[..., :1]
    if (colours != colours[..., :1]).any():
        raise ValueError(f"{path} is a colour image; give one channel of temperatures or counts")
    return np.where(pixels[..., -1] == 0, np.nan, pixels[..., 0]) if pixels.shape[-1] in (2, 4) else pixels[..., 0]


Opener = Callable[[Path, str | None, contextlib.ExitStack], Stored]
_SIGNATURES: dict[bytes, Opener] = {
    b"\x93NUMPY": _npy,
    b"MATLAB ": _mat,
    b"\x89HDF": _hdf5,
    b"CDF\x01": _netcdf3,
    b"CDF\x02": _netcdf3,
    b"\x89PNG": _picture,
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _tiff),
}
_SUFFIXES: dict[str, Opener] = {".npy": _npy, ".npz": _npz, ".mat": _mat, ".h5": _hdf5, ".hdf5": _hdf5, ".nc": _hdf5}


def opener_for(path: Path) -> Opener | None:
    """By content, then by name. None for tables."""
    if path.is_dir():
        return _zarr
    with path.open("rb") as file:
        head = file.read(8)
    for signature, opener in _SIGNATURES.items():
        if head.startswith(signature):
            return opener
    return _SUFFIXES.get(path.suffix.lower())


@contextlib.contextmanager
def opened(path: Path, opener: Opener, variable: str | None = None) -> Iterator[Stored]:
    with contextlib.ExitStack() as stack:
        with damage_reported(path):
            stored = opener(path, variable, stack)
        yield stored
