"""The first-order recurrence on vectors."""

from anynoise_backends.array_type import Array
from anynoise_backends.portable.base import BaseBackend


def coupled(backend: BaseBackend, noise: Array, matrices: Array, state: Array | None) -> tuple[Array, Array]:
    """``w[t] = w[t-1] @ carry + noise[t] @ drive``, and the output is ``w[t] @ mix``.

    ``noise`` is (realisations, models, steps, p), and ``matrices`` (models, 3, p, p) holds those three.
    With no ``state`` (realisations, models, p), w starts as the first noise. Returns the output and the last w.
    """
    xp = backend.xp
    carry, drive, mix = xp.unstack(matrices, axis=1)
    drives = backend.apply(noise, drive)
    if state is None:
        state = xp.zeros_like(noise[:, :, 0, :])
        drives = xp.concat([noise[:, :, :1, :], drives[:, :, 1:, :]], axis=2)

    def step(before: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array]]:
        now = backend.apply(before, carry) + inputs[0]
        return now, (now,)

    end, (whitened,) = backend.scan(step, state, (xp.moveaxis(drives, 2, 0),))
    return backend.apply(xp.moveaxis(whitened, 0, 2), mix), end
