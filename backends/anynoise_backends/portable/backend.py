"""The backend that any Array API namespace gets, and that the tuned ones extend."""

import math
from collections.abc import Callable, Sequence

from anynoise_backends.array_type import Array, HostArray, State
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.namespaces import is_array
from anynoise_backends.portable import bessel, correlate, coupled, fourier, lattice, levinson, lookup, noise, rotations
from anynoise_backends.portable.arma_rows import Rows, arma_rows
from anynoise_backends.portable.base import BaseBackend
from anynoise_backends.portable.cascade import cascade
from anynoise_backends.portable.planes import planes, real_columns
from anynoise_backends.portable.pyramid import Layout, normal_runs, pyramid
from anynoise_backends.portable.regress import Jitter, regress
from anynoise_backends.portable.sparse import weighted_sums


class Backend(BaseBackend):
    """A namespace, a precision and a device. The methods of a new model or generator are handed one.

    Code that uses only the members below runs on every backend. The other members may change in any release.

    Attributes
    ----------
    xp : module
        The Array API namespace.
    precision : {"float32", "float64"}
    eps : float
        The gap between 1 and the next number in that precision.
    fft
        The functions of ``xp.fft``, in this backend's fastest form.

    Methods
    -------
    asarray(value, dtype=None)
        A number, a list or an array of any backend, on this device and by default in this precision.
    zeros(shape)
        Zeros on this device, in this precision.
    matmul(left, right)
        ``left @ right`` at full precision, which JAX's own product does not keep on a GPU.
    scan(step, carry, inputs)
        Loop ``carry, outputs = step(carry, items)`` along the first axis of the tuple of arrays ``inputs``.
        Returns the last carry and the tuple of stacked outputs. JAX compiles it to one loop.
    bessel(order, x)
        ``2 (x/2)^order K_order(x) / Γ(order)``, which is 1 at 0 and differentiable in both arguments.

    Examples
    --------
    >>> import anynoise as an
    >>> class Whittle(an.Model):
    ...     length: an.Positive
    ...
    ...     def correlation(self, r: an.Array, backend: an.Backend) -> an.Array:
    ...         return backend.bessel(1.0, r / self.length)
    >>> Whittle(2.0).covariance([0.0, 2.0]).round(4)
    array([1.    , 0.6019])
    """

    name = "portable"

    def with_precision(self, precision: str) -> "Backend":
        return self if precision == self.precision else type(self)(self.xp, precision, self.device)

    def widened(self) -> "Backend":
        """This backend in float64 if it has that, else itself."""
        return self.with_precision("float64")

    # Primitives on signals take arrays that lead with (realisations, models) and tables that lead with (models,).
    # Their ``out`` is a hint: a backend with mutable arrays may fill and return it.

    def normal(self, draw: Draw, out: Array | None = None) -> Array:
        """The standard normal values that ``draw`` describes."""
        return noise.normal(self, draw)

    def read(self, source: Noise) -> Array:
        return self.normal(source) if isinstance(source, Draw) else source

    def part(self, source: Noise, offset: int, shape: Sequence[int]) -> Noise:
        """``shape`` values of each signal's noise, from flat position ``offset``."""
        lead = source.shape[:2]
        if isinstance(source, Draw):
            return Draw(source.key, source.first, source.offset + offset, (*lead, *shape))
        flat = self.xp.reshape(source, (*lead, math.prod(source.shape[2:])))
        return self.xp.reshape(flat[..., offset : offset + math.prod(shape)], (*lead, *shape))

    def lattice(
        self, source: Noise, taps: Array, state: Array | None = None, position: int = 0, out: Array | None = None
    ) -> tuple[Array, State]:
        """The linear recurrence; see `anynoise_backends.portable.lattice.lattice`."""
        return lattice.lattice(self, self.read(source), taps, state, position, isinstance(source, Draw))

    def arma_rows(self, shocks: Array, rows: Rows, first: int | Array, out: Array | None = None) -> Array:
        """A filter along each row of images; see `anynoise_backends.portable.arma_rows.arma_rows`."""
        return arma_rows(self, self.lattice, shocks, rows, first)

    def arma_images(
        self,
        source: Noise,
        taps: Array,
        state: Array | None,
        position: int,
        rows: Rows,
        first: int | Array,
        out: Array | None = None,
    ) -> tuple[Array, State]:
        """`arma_rows` of the shocks that come from a `lattice` of order 1 down the columns."""
        shocks, state = self.lattice(source, taps, state, position)
        return self.arma_rows(shocks, rows, first, out), state

    def levinson(self, acov: Array) -> tuple[Array, Array, Array]:
        """Coefficients, innovation variance and reflection coefficients of each row of ``acov``."""
        return levinson.levinson(self, acov)

    def bessel(self, order: float | Array, x: Array) -> Array:
        """``2 (x/2)^order K_order(x) / Γ(order)``, broadcast."""
        return bessel.bessel(self, order if is_array(order) else self.asarray(order), x)

    def fourier(
        self, source: Noise, amplitude: Array, sizes: Sequence[int], shape: Sequence[int], out: Array | None = None
    ) -> Array:
        """Spectral synthesis; see `anynoise_backends.portable.fourier.fourier`."""
        return fourier.fourier(self, self.read(source), amplitude, sizes, shape)

    def planes(self, noise: Array, roots: Array, shape: Sequence[int]) -> Array:
        """Complex fields of several components; see `anynoise_backends.portable.planes.planes`."""
        return planes(self, noise, roots, shape)

    def real_columns(self, spectra: Array, length: int, out: Array | None = None) -> Array:
        """Spectra to series, down columns; see `anynoise_backends.portable.planes.real_columns`."""
        return real_columns(self, spectra, length)

    def coupled(
        self, source: Noise, matrices: Array, state: Array | None = None, out: Array | None = None
    ) -> tuple[Array, Array]:
        """The recurrence on vectors; see `anynoise_backends.portable.coupled.coupled`."""
        return coupled.coupled(self, self.read(source), matrices, state, isinstance(source, Draw))

    def coupled_about(
        self, mean: Array, source: Noise, matrices: Array, state: Array | None = None, out: Array | None = None
    ) -> tuple[Array, Array]:
        """`coupled`, with ``mean`` (models, 1, p) added to its output."""
        values, end = self.coupled(source, matrices, state, out)
        return coupled.plus_mean(self, values, mean), end

    def rotations(
        self,
        source: Noise,
        system: rotations.System,
        envelope: rotations.System | None,
        state: Array,
        out: Array | None = None,
    ) -> tuple[Array, Array]:
        """A linear system under an envelope; see `anynoise_backends.portable.rotations.rotations`."""
        return rotations.rotations(self, self.read(source), system, envelope, state, isinstance(source, Draw))

    def pyramid(
        self,
        source: Noise,
        filters: Array,
        gain: Array,
        layout: Layout,
        state: Array,
        position: int | Array,
        out: Array | None = None,
    ) -> tuple[Array, Array]:
        """Filters at halved rates; see `anynoise_backends.portable.pyramid.pyramid`."""
        return pyramid(self, self.read(source), filters, gain, layout, state, position)

    def normal_runs(self, draw: Draw, starts: HostArray, lengths: HostArray) -> Array:
        """Scattered stretches of noise; see `anynoise_backends.portable.pyramid.normal_runs`."""
        return normal_runs(self, draw, starts, lengths)

    def correlate(self, signals: Array, rows: Array, columns: Array, out: Array | None = None) -> tuple[Array, Array]:
        """The A-scan solve; see `anynoise_backends.portable.correlate.correlate`."""
        return correlate.correlate(self, signals, rows, columns)

    def correlate_and_scale(
        self, signals: Array, rows: Array, columns: Array, gains: Array, highest: float, out: Array | None = None
    ) -> Array:
        """`correlate`, times each signal's peak looked up from 0 to ``highest`` in ``gains`` (models, 1, cells, 2).

        The scans take the models in turn.
        """
        solved, peaks = self.correlate(signals, rows, columns, out)
        by_model = self.xp.reshape(peaks, (-1, gains.shape[0], math.prod(peaks.shape[1:]), 1))
        solved *= self.xp.reshape(self.lookup(by_model, gains, 0.0, highest), (*peaks.shape, 1))
        return solved

    def class_chains(self, source: Noise, following: Array, edges: tuple[float, ...], reach: float) -> Array:
        """Markov chains by table; see `anynoise_backends.portable.correlate.class_chains`."""
        return correlate.class_chains(self, self.lookup, self.read(source), following, edges, reach)

    def lookup(
        self, x: Array, table: Array, low: float, high: float, out: Array | None = None, rounded: bool = False
    ) -> Array:
        """Table look-up, to whole numbers if ``rounded``; see `anynoise_backends.portable.lookup.lookup`."""
        values = lookup.lookup(self, x, table, low, high)
        return self.xp.round(values) + 0.0 if rounded else values

    def cascade(self, known: Array, fresh: Array, weights: Array, parents: Array, stages: tuple[int, ...]) -> Array:
        """A sparse triangular solve; see `anynoise_backends.portable.cascade.cascade`."""
        return cascade(self, known, fresh, weights, parents, stages)

    def regress(self, gamma: Array, variance: Array, jitter: Jitter, count: int) -> tuple[Array, Array]:
        """Kriging within small sets of points; see `anynoise_backends.portable.regress.regress`."""
        return regress(self, gamma, variance, jitter, count)

    def weighted_sums(self, values: Array, index: Array, weights: Array) -> Array:
        """A sparse product; see `anynoise_backends.portable.sparse.weighted_sums`."""
        return weighted_sums(self, values, index, weights)

    def product(self, left: Array, right: Array) -> Array:
        """`matmul` of two matrices, for use between other primitives."""
        return self.matmul(left, right)

    def elementwise(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """``function(self, *arrays)``, each of whose values depends only on the arrays' at the same place.

        Knowing that, a backend can differentiate it forwards, which keeps one slope for each array.
        """
        return function(self, *arrays)

    def matrix_function(self, matrix: Array, function: Callable[[Array], Array]) -> Array:
        """Apply ``function`` to the eigenvalues of symmetric matrices."""
        values, vectors = self.xp.linalg.eigh(matrix)
        return self.matmul(vectors * function(values)[..., None, :], vectors.mT)
