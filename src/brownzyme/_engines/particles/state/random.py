"""Counter-based random numbers: number `n` of a replicate is a hash of its key and `n`.

So any stretch can be made by any vector lane or thread, and the whole state is one counter. The hash is the
SplitMix64 mixer of Steele, Lea and Flood, with a second key between its rounds so that replicates do not share
a cycle.
"""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import ArrayOf, Bits, Row, Struct
from brownzyme._engines.particles.vectors import Vector, along, dot, scaled

STOCK = 192
"""So many normal numbers are made at once, and kept for single events."""
_f = np.float32
_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_ROOT_HALF_BITS = np.int32(_f(math.sqrt(0.5)).view(np.int32))
_LOG_TWO, _HALF_TURN = _f(math.log(2)), _f(math.pi / 2**32)
_S3, _S5, _S7, _S9, _S11 = (_f((-1) ** n / math.factorial(2 * n + 1)) for n in range(1, 6))
_C2, _C4, _C6, _C8, _C10, _C12 = (_f((-1) ** n / math.factorial(2 * n)) for n in range(1, 7))


class Generator(Row):
    key: Annotated[Any, np.dtype(("u8", 2))]
    counter: Bits
    in_stock: int


class Random(Struct):
    generator: Generator
    stock: Annotated[NDArray, ArrayOf("f4")]


@inlined
def hashed(first_key: Any, second_key: Any, counter: Any) -> Any:
    """Return 64 random bits.

    The second key passes through only one round of mixing, so it must stay the same within a stream of numbers.
    """
    bits = counter * _GOLDEN + first_key
    bits = ((bits ^ (bits >> np.uint64(30))) * _FIRST) ^ second_key
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inlined
def to_uniform(bits: Any) -> float:
    """Return a uniform number in (0, 1)."""
    return (np.float64(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def _sine_cosine(bits: Any) -> tuple[Any, Any]:
    """Return the sine and cosine of an angle in (-π/2, π/2) from the low 32 bits, by Taylor series, to 1e-7."""
    angle = _f(np.int32(bits & np.uint64(0xFFFFFFFF))) * _HALF_TURN
    s = angle * angle
    sine = angle * (_f(1) + s * (_S3 + s * (_S5 + s * (_S7 + s * (_S9 + s * _S11)))))
    return sine, _f(1) + s * (_C2 + s * (_C4 + s * (_C6 + s * (_C8 + s * (_C10 + s * _C12)))))


@inlined
def to_normals(bits: Any) -> tuple[Any, Any]:
    """Return two standard normal numbers of up to 6.66, by Box and Muller's method in single precision."""
    high = np.int32(bits >> np.uint64(32))
    share = _f((_f(np.int32(high & np.int32(0x7FFFFFFF))) + _f(0.5)) * _f(2.0**-31))
    # share = m 2^e with m near 1, and ln m = 2 atanh((m - 1) / (m + 1)).
    shifted = np.int32(share.view(np.int32) - _ROOT_HALF_BITS)
    mantissa = np.int32((shifted & np.int32(0x7FFFFF)) + _ROOT_HALF_BITS).view(np.float32)
    t = (mantissa - _f(1)) / (mantissa + _f(1))
    s = t * t
    series = _f(2) + s * (_f(2 / 3) + s * (_f(2 / 5) + s * _f(2 / 7)))
    radius = np.sqrt(_f(-2) * (_f(np.int32(shifted >> np.int32(23))) * _LOG_TWO + t * series))
    radius = -radius if high < 0 else radius
    sine, cosine = _sine_cosine(bits)
    return radius * sine, radius * cosine


@kernel
def fill_normals(first_key: Any, second_key: Any, counter: Any, out: NDArray, wanted: int) -> None:
    """Fill at least `wanted` entries with normal numbers, in whole vectors, from under `wanted / 2 + 16` counters."""
    half = (wanted + 31) // 32 * 16
    first, second = out[:half], out[half : 2 * half]
    for i in range(half):
        first[i], second[i] = to_normals(hashed(first_key, second_key, counter + np.uint64(i)))


@inlined
def next_bits(random: Random) -> Any:
    generator = random.generator
    generator.counter += np.uint64(1)
    return hashed(generator.key[0], generator.key[1], generator.counter)


@inlined
def ticket_uniform(random: Random, ticket: Bits, draw: int) -> float:
    """Return the uniform number with the index `draw` that belongs to a ticket.

    A ticket is 64 random bits that seed all the further numbers of one move, so that threads need no shared counter.
    """
    return to_uniform(hashed(ticket, random.generator.key[1], np.uint64(draw)))


@inlined
def next_substep(random: Random, ticket: Bits) -> tuple[Any, Vector]:
    """Return the ticket and the three normal numbers of the next substep of a move."""
    key = random.generator.key[0]
    ticket = hashed(ticket, key, np.uint64(0))
    x, y = to_normals(hashed(ticket, key, np.uint64(1)))
    return ticket, (np.float64(x), np.float64(y), np.float64(to_normals(hashed(ticket, key, np.uint64(2)))[0]))


@kernel
def reserve(random: Random, molecules: int) -> Any:
    """Set aside the counters for moving so many molecules, and return the first."""
    generator = random.generator
    first = generator.counter + np.uint64(1)
    generator.counter += np.uint64(2 * molecules + 16)
    return first


@kernel
def uniform(random: Random) -> float:
    return to_uniform(next_bits(random))


@inlined
def pick(random: Random, count: int) -> int:
    """Return a uniform integer from 0 to count - 1."""
    return min(int(uniform(random) * count), count - 1)


@kernel
def exponential(random: Random) -> float:
    return -math.log(uniform(random))


@inlined
def _from_stock(random: Random, wanted: int) -> Any:
    """Return the index in the stock of so many unused numbers. The stock costs a tenth as much as single draws."""
    generator = random.generator
    if generator.in_stock < wanted:
        fill_normals(generator.key[0], generator.key[1], generator.counter + np.uint64(1), random.stock, STOCK)
        generator.counter += np.uint64(STOCK)
        generator.in_stock = STOCK
    generator.in_stock -= wanted
    return np.uint64(generator.in_stock)


@kernel
def normal(random: Random) -> float:
    return np.float64(random.stock[_from_stock(random, 1)])


@kernel
def normal_vector(random: Random) -> Vector:
    three = random.stock[_from_stock(random, 3) :]
    return np.float64(three[0]), np.float64(three[1]), np.float64(three[2])


@kernel
def direction(random: Random) -> Vector:
    """Return a uniform point of the unit sphere."""
    x, y, z = normal_vector(random)
    scale = 1 / math.sqrt(x * x + y * y + z * z + 1e-300)
    return scale * x, scale * y, scale * z


@kernel
def random_point(random: Random, low: Vector, size: Vector) -> Vector:
    """Return a uniform point of the box that has this lowest corner and these sides."""
    return low[0] + size[0] * uniform(random), low[1] + size[1] * uniform(random), low[2] + size[2] * uniform(random)


@kernel
def in_disc(random: Random, normal: Vector, radius: float) -> Vector:
    """Return a uniform point of the disc around the origin that has this unit normal."""
    way = direction(random)
    way = along(way, -dot(way, normal), normal)
    return scaled(radius * math.sqrt(uniform(random) / dot(way, way)), way)


@kernel
def in_sphere(random: Random, radius: float) -> Vector:
    """Return a uniform point within the sphere around the origin."""
    return scaled(radius * uniform(random) ** (1 / 3), direction(random))
