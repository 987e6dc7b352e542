"""Evidence for the fast generator, and for the samplers of protective domains."""

import numpy as np
import pytest
from scipy import stats
from support import LEAST_P, compiled, world_of

from brownzyme._engines.particles.motion.first_passage import exit_time, exit_time_table, position_inside
from brownzyme._engines.particles.state.random import direction, fill_normals, next_substep
from brownzyme._runs.options import replicate_keys
from validation.tools.harness import cube

N = np.arange(1, 400)[:, None]


@compiled
def _normals(key, counter, out):
    fill_normals(key[0], key[1], counter, out, out.size)


def normals(count, replicate=0):
    out = np.empty(count, np.float32)
    _normals(replicate_keys(1, replicate, 1)[0], np.uint64(0), out)
    return out


@compiled
def _sample(world, tau, out):
    p = world.particles
    for i in range(len(out)):
        if tau > 0:
            out[i, 0], out[i, 1], out[i, 2] = position_inside(p.random, tau)
        else:
            out[i, 0], out[i, 1], out[i, 2] = direction(p.random)
            out[i, 3] = exit_time(p.random, p.domains.exit_times)


def sample(tau, count):
    out = np.empty((count, 4))
    _sample(world_of(cube(1, {"A": 1}, [], 1)), tau, out)
    return out


def survival(tau):
    return 2 * ((-1.0) ** (N + 1) * np.exp(-((N * np.pi) ** 2) * tau)).sum(axis=0)


@pytest.mark.slow
def test_moments_and_tails_out_to_five_deviations():
    sums, beyond, count = np.zeros(4), np.zeros(5), 0
    for replicate in range(25):
        z = normals(2**22, replicate).astype(float)
        square = z * z
        sums += z.sum(), square.sum(), square @ z, square @ square
        beyond += [np.count_nonzero(square > limit**2) for limit in range(1, 6)]
        count += z.size
    assert np.all(np.abs(sums / count - [0, 1, 0, 3]) < 4 * np.sqrt(np.array([1, 2, 15, 96]) / count))
    expected = 2 * stats.norm.sf(np.arange(1, 6)) * count
    assert np.all(np.abs(beyond - expected) < 4 * np.sqrt(expected))


@pytest.mark.parametrize("power", [1, 2])
def test_no_correlation_between_lanes_axes_or_replicates(power):
    size = 2**21
    first, second = (stats.zscore(normals(size, replicate).astype(float) ** power) for replicate in (0, 1))
    others = [second, *(np.roll(first, lag) for lag in (1, 2, 3, 8, 16, 256, 512, size // 2))]
    assert max(abs(first @ other) for other in others) < 4 * np.sqrt(2 * size)


def test_exit_times_and_directions_follow_their_laws():
    drawn = sample(0.0, 400_000)
    grid = np.geomspace(0.004, 3, 3000)
    assert stats.kstest(drawn[:, 3], lambda tau: np.interp(tau, grid, 1 - survival(grid))).pvalue > LEAST_P
    assert abs(drawn[:, 3].mean() - 1 / 6) < 4 * stats.sem(drawn[:, 3])
    for axis in range(3):
        assert stats.kstest(drawn[:, axis], stats.uniform(-1, 2).cdf).pvalue > LEAST_P


def test_the_exit_table_holds_at_very_short_and_very_long_times():
    table = exit_time_table()
    z = np.linspace(-7, 7, table.size)
    early, late = (z > -6) & (z < -3), z > 3
    assert 1 - survival(table[early]) == pytest.approx(stats.norm.cdf(z[early]), rel=1e-3)
    assert survival(table[late]) == pytest.approx(stats.norm.sf(z[late]), rel=1e-3)


@pytest.mark.parametrize("tau", [1e-8, 1e-3, 0.05, 0.199, 0.201, 1.0, 50.0])
def test_burst_positions_follow_their_series(tau):
    radii, x = np.linalg.norm(sample(tau, 200_000)[:, :3], axis=1), np.linspace(0, 1, 4001)
    if tau < 1e-4:
        cdf = stats.maxwell(scale=np.sqrt(2 * tau)).cdf
    else:
        density = x * (N * np.sin(N * np.pi * x) * np.exp(-(N**2 - 1) * np.pi**2 * tau)).sum(axis=0)
        cumulative = np.cumsum(density) - density / 2

        def cdf(r):
            return np.interp(r, x, cumulative / cumulative[-1])

    assert stats.kstest(radii, cdf).pvalue > LEAST_P


@compiled
def _following_tickets(world, tickets, out):
    for i in range(len(out)):
        out[i] = next_substep(world.particles.random, tickets[i])[0]


def test_no_bit_of_a_substeps_ticket_is_a_sum_of_bits_of_the_one_before():
    tickets, following = np.random.default_rng(1).integers(2**64, size=300, dtype=np.uint64), np.empty(300, np.uint64)
    _following_tickets(world_of(cube(1, {"A": 1}, [], 1)), tickets, following)
    basis = []
    for row in (1 << 128 | int(ticket) << 64 | int(after) for ticket, after in zip(tickets, following, strict=True)):
        for vector in basis:
            row = min(row, row ^ vector)
        basis += [row] if row else []
    assert len(basis) == 129
