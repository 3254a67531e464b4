"""White noise made straight into the buffer of a transform, one spectrum's line a lane."""

from typing import Any

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import REGISTER_BYTES
from anynoise_backends.cpu.machine.memory import Ahead
from anynoise_backends.cpu.machine.simd import Pointer, Vector


def lanes_of(holder: Any) -> int:
    """Of a transform, which fill one register with the numbers of this array or backend."""
    return REGISTER_BYTES // holder.itemsize


def room_for(elements: int, out: HostArray) -> int:
    """The scratch that holds so many, and those that `draw_elements` adds."""
    return 2 * lanes_of(out) * elements + noise.SPARE * noise.LANES


def draw_elements(
    keys: noise.Words, first: int, offsets: Vector, stride: int, count: int, x: Pointer, ahead: Ahead = ()
) -> None:
    """Element k of each lane is its pair ``first + offset + k * stride``. Some elements more may follow."""
    together = noise.LANES // offsets.lanes
    wide_keys = simd.joined(*[keys[0]] * together), simd.joined(*[keys[1]] * together)
    numbers = noise.count_from(first, simd.joined(*[offsets + k * stride for k in range(together)]))
    pairs, run = (count + together - 1) // together, simd.zeros(x, offsets.lanes)
    noise.fill_pairs(wide_keys, numbers, together * stride, pairs, x, run, ahead)
