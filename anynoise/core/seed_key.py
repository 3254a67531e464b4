"""The key of a whole-number seed: the first 64 bits of ``numpy.random.default_rng(seed)``.

Setting up NumPy's objects takes longer than making a short signal, so this is the same arithmetic on plain
integers: SeedSequence's hash into a pool of four words, and one output of PCG64.
"""

import itertools

from anynoise_backends.draw import WORD

SEED_LIMIT = 1 << 128
"""Seeds below this fit the pool."""
_PCG_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_LONG = (1 << 64) - 1


def _hash_constants(first: int, factor: int, count: int) -> list[tuple[int, int]]:
    """For each hash in turn, what it xors with and what it multiplies by."""
    return list(itertools.pairwise(first * factor**i & WORD for i in range(count + 1)))


_INWARD = _hash_constants(0x43B0D7E5, 0x931E8875, 16)
_FILL = [(32 * i, *constants) for i, constants in enumerate(_INWARD[:4])]
_STIR = [(*pair, *constants) for pair, constants in zip(itertools.permutations(range(4), 2), _INWARD[4:], strict=True)]
# The words come out as the start and then the stream of PCG64, each with its high 64 bits first.
_DRAW = [(i % 4, 32 * (i ^ 2), *constants) for i, constants in enumerate(_hash_constants(0x8B51F9DD, 0x58F38DED, 8))]


def seed_key(seed: int) -> int:
    pool, drawn = [], 0
    for shift, mask, factor in _FILL:
        word = (seed >> shift ^ mask) * factor & WORD
        pool.append(word ^ word >> 16)
    for source, target, mask, factor in _STIR:
        word = (pool[source] ^ mask) * factor & WORD
        word = 0xCA01F9DD * pool[target] - 0x4973F715 * (word ^ word >> 16) & WORD
        pool[target] = word ^ word >> 16
    for source, shift, mask, factor in _DRAW:
        word = (pool[source] ^ mask) * factor & WORD
        drawn |= (word ^ word >> 16) << shift
    increment = drawn >> 127 | 1
    state = (((drawn + increment) * _PCG_MULTIPLIER + increment) * _PCG_MULTIPLIER + increment) % SEED_LIMIT
    folded, turn = (state >> 64 ^ state) & _LONG, state >> 122
    return (folded >> turn | folded << 64 - turn) & _LONG
