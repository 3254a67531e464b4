"""A long autoregression on every lane and thread, with the very bits that it has step by step.

The series is cut into pieces, and each piece's first state is guessed by running up to it from rest. A stable filter
forgets where it began, and with rounding it soon does so exactly. Each guess is then compared with the state that the
piece before really left, and a piece whose guess was off by so much as a bit is made again from that state.
"""

import math

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.noise import LANES
from anynoise_backends.cpu.recurrences.lattice import across, one_at_a_time, padded_state
from anynoise_backends.draw import Draw, Noise

_SHORTEST_PIECE, _LONGEST_PIECE = 1 << 12, 1 << 22
_RUN_UP = 16
"""A piece is at most so many times as long as its run-up."""
_SHORTEST_RUN_UP = 1 << 10


def suits(source: Noise, taps: HostArray, out: HostArray) -> bool:
    """Whether the signals are too few to fill half of the threads' lanes, and long enough for all of them."""
    *lead, steps, width = source.shape
    if steps < (LANES + 1) * _SHORTEST_PIECE or width > 1 or taps.shape[1] > 1 or taps.shape[2] > _SHORTEST_RUN_UP:
        return False
    keeps_its_noise = isinstance(source, Draw) or not np.may_share_memory(source, out)
    return keeps_its_noise and math.prod(lead) <= LANES * _groups(steps) // 2


def _groups(steps: int) -> int:
    return min(threads.thread_count(), steps // ((LANES + 1) * _SHORTEST_PIECE))


def lattice(source: Noise, taps: HostArray, state: HostArray | None, position: int, out: HostArray) -> HostArray | None:
    """Fill ``out`` and return the new state, if one was given."""
    (count, models, steps, _), order = source.shape, taps.shape[-1] // 2
    padded = padded_state(state, (count, models), order, out)
    for signal, (own, target) in enumerate(zip(padded.reshape(-1, 1, order + 1), out.reshape(-1, steps), strict=True)):
        _Series(source, signal, taps[signal % len(taps)][None], target).fill(own, position)
    return None if state is None else padded[:, :, :order]


class _Series:
    def __init__(self, source: Noise, signal: int, taps: HostArray, out: HostArray) -> None:
        self._source, self._signal, self._taps, self._out = source, signal, taps, out
        self._order = taps.shape[-1] // 2

    def fill(self, state: HostArray, position: int) -> None:
        steps = len(self._out)
        run_up = max(min(steps // (LANES * _groups(steps)), _LONGEST_PIECE) // _RUN_UP, _SHORTEST_RUN_UP)
        pieces = LANES * max(_groups(steps), math.ceil(steps / LANES / _LONGEST_PIECE))
        # An even length, so that every piece's noise begins on the same half of a pair.
        length = (steps - run_up) // pieces // 2 * 2
        last = run_up + pieces * length

        guesses = np.zeros((pieces, self._order + 1), state.dtype)
        across(self._noise(0), length, self._taps, guesses, self._order, np.empty((pieces, run_up), state.dtype))
        ends = guesses.copy()
        across(self._noise(run_up), length, self._taps, ends, self._order, self._out[run_up:last].reshape(pieces, -1))

        self._step_by_step(0, run_up, state, position)
        for first, guess, end in zip(range(run_up, last, length), guesses, ends, strict=True):
            if guess[:-1].tobytes() == state[0, :-1].tobytes():
                state[0] = end
            else:
                self._step_by_step(first, first + length, state, self._order)
        self._step_by_step(last, steps, state, self._order)

    def _noise(self, first: int) -> Noise:
        source = self._source
        if isinstance(source, Draw):
            return Draw(source.key, source.first + self._signal, source.offset + first, ())
        return source.reshape(-1, len(self._out))[self._signal, first:]

    def _step_by_step(self, first: int, stop: int, state: HostArray, position: int) -> None:
        one_at_a_time(self._noise(first), self._taps, state, position, self._out[None, first:stop])
