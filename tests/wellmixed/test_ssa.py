"""Gillespie's method, against solutions of the master equation."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import brownzyme as bz
from brownzyme._engines.well_mixed.ssa import Gillespie

REPLICATES = 40_000


def system(counts, *reactions, size=1, **sections):
    """Return a system. Each reaction is an equation with a constant, or with a rate as text."""
    species = {name: {"diffusion": 1} | (n if isinstance(n, dict) else {"count": n}) for name, n in counts.items()}
    entries = [{"equation": equation, "rate" if isinstance(law, str) else "k": law} for equation, law in reactions]
    return bz.Model(**{"space": {"size": size}, "species": species, "reactions": entries} | sections)._system


def seeds(replicates):
    return np.random.SeedSequence(1).generate_state(4 * replicates, np.uint64).reshape(-1, 4)


def run(model, times, replicates=REPLICATES, given=None):
    return Gillespie(model).run(np.array(times, dtype=float), seeds(replicates), lambda done: None, given)


def final(model, time):
    """Return the last counts by population and replicate."""
    samples, stopped = run(model, [0, time])
    assert not stopped
    return samples[:, -1].T.astype(int)


def misfit(counts, probabilities):
    """Return the largest departure of a count's frequency, in standard errors. Rare counts are pooled."""
    probabilities = np.asarray(probabilities) / np.sum(probabilities)
    seen = np.bincount(counts, minlength=len(probabilities)) / len(counts)
    assert len(seen) == len(probabilities)
    common = probabilities * len(counts) >= 30
    seen, expected = (np.append(shares[common], shares[~common].sum()) for shares in (seen, probabilities))
    return np.max(np.abs(seen - expected) / np.sqrt((expected * (1 - expected) + 1e-15) / len(counts)))


def test_birth_and_death_is_poisson_and_a_rate_five_percent_off_is_not():
    (a,) = final(system({"A": 0}, ("<-> A", [0.5, 1]), size=2), 1.5)
    mean = 4 * (1 - math.exp(-1.5))
    assert misfit(a, stats.poisson.pmf(range(40), mean)) < 4
    assert misfit(a, stats.poisson.pmf(range(40), 1.05 * mean)) > 4


def test_one_molecule_switching():
    samples, _ = run(system({"Off": 1, "On": 0}, ("Off <-> On", [1, 3]), size=3), [0, 0.1, 0.4, 5])
    for row, time in enumerate([0.1, 0.4, 5], start=1):
        on = (1 - math.exp(-4 * time)) / 4
        assert misfit(samples[:, row, 1].astype(int), [1 - on, on]) < 4
    assert (samples.sum(axis=2) == 1).all()


@pytest.mark.parametrize("reaction", [("2 A -> B", 2.0), ("A + A -> B", "2 * A^2"), ("2A -> B", "A * 2 * A")])
def test_a_dimer_forms_at_k_n_times_n_minus_one_over_v(reaction):
    a, b = final(system({"A": 5, "B": 0}, reaction, size=2), 0.4)
    first, second = 2 * 5 * 4 / 8, 2 * 3 * 2 / 8
    assert misfit(b, expm(0.4 * np.array([[-first, first, 0], [0, -second, second], [0, 0, 0]]))[0]) < 4
    assert (a + 2 * b == 5).all()


def test_three_copies():
    _, b = final(system({"A": 3, "B": 0}, ("3 A -> B", 16.0), size=2), 0.5)
    waiting = math.exp(-0.5 * 16 * 3 * 2 * 1 / 64)
    assert misfit(b, [waiting, 1 - waiting]) < 4


def test_binding_has_the_exact_equilibrium_and_conserves_both_partners():
    a, b, c = final(system({"A": 4, "B": 6, "C": 0}, ("A + B <-> C", [4, 1]), size=2), 8)
    assert misfit(c, [0.5**n * math.comb(4, n) * math.perm(6, n) for n in range(5)]) < 4
    assert (a + c == 4).all() and (b + c == 6).all()


def test_two_channels_branch_in_the_ratio_of_their_rates():
    counts = final(system({"A": 1, "B": 1, "P": 0, "Q": 0}, ("A + B -> P", 1.0), ("B + A -> Q", 3.0)), 20)
    assert misfit(counts[2], [0.75, 0.25]) < 4


def test_a_nonlinear_birth_and_death_has_its_product_form():
    (a,) = final(system({"A": 0}, ("-> A", "exp(-A) / 2"), ("A ->", "2 * A / (0.5 + A)"), size=2), 10)
    ratios = [math.exp(-n / 8) / 2 / (2 * (n + 1) / (4 + n + 1)) for n in range(40)]
    assert misfit(a, np.cumprod([1, *ratios])) < 4


def test_a_rate_follows_a_modifier_that_changes():
    # One molecule that lives for an exponential time makes a geometric number of products.
    _, p = final(system({"C": 1, "P": 0}, ("C ->", 1.0), ("-> P", "2 * C"), size=2), 40)
    assert misfit(p, stats.geom.pmf(np.arange(1, 100), 1 / 3)) < 4


def test_a_net_rate_has_the_noise_of_both_directions():
    _, b = final(system({"A": 8, "B": 0}, ("A <-> B", "3 * A - B")), 5)
    assert misfit(b, stats.binom.pmf(range(9), 8, 0.75)) < 4


def test_a_reaction_waits_for_its_reactants():
    (a,) = final(system({"A": 3}, ("2 A ->", "50")), 5)
    assert (a == 1).all()


def test_a_poisson_start():
    (a,) = final(system({"A": {"count": 2.5, "poisson": True}}), 1)
    assert misfit(a, stats.poisson.pmf(range(30), 2.5)) < 4


def test_exchange_through_a_membrane():
    regions = {"cell": {"sphere": {"centre": [1.5] * 3, "radius": 1}, "membrane": {"A": {"in": 2, "out": 0.2}}}}
    samples, _ = run(system({"A": 6}, size=3, regions=regions), [0, 0.5])
    inside = 4 * math.pi / 3
    inward, outward = 2 * 4 * math.pi / (27 - inside), 0.2 * 3
    settled = inward / (inward + outward)
    for row, time in enumerate([0, 0.5]):
        share = settled + (inside / 27 - settled) * math.exp(-(inward + outward) * time)
        assert misfit(samples[:, row, 1].astype(int), stats.binom.pmf(range(7), 6, share)) < 4
    assert (samples.sum(axis=2) == 6).all()


def test_a_pair_reacts_at_the_concentration_of_its_compartment_and_never_through_a_membrane():
    regions = {"cell": {"box": [[0, 0, 0], [1, 1, 2]], "membrane": {}}}
    starts = {"A": {"count": 1, "in": "cell"}, "B": {"count": 1, "in": "cell"}, "C": {"count": 9, "outside": "cell"}}
    counts = final(system(starts, ("A + B ->", 2.0), ("A + C ->", 100.0), size=4, regions=regions), 1)
    assert misfit(counts[3], [1 - math.exp(-1), math.exp(-1)]) < 4
    assert (counts[2] == 9).all()


def test_a_runaway_stops_and_keeps_its_samples():
    samples, stopped = run(system({"A": 100}, ("A -> 2 A", 1.0), run={"max_molecules": 10_000}), [0, 2, 10], 400)
    assert len(stopped) == 400
    assert np.isfinite(samples[:, :2]).all() and np.isnan(samples[:, 2]).all()
    waits = 1 / np.arange(100, 10_001)
    assert abs(np.mean(list(stopped.values())) - waits.sum()) < 4 * math.sqrt((waits**2).sum() / 400)


def test_a_pole_that_is_reached_is_named():
    with pytest.raises(bz.ModelError, match=r"'-> P'.*not finite"):
        run(system({"A": 2, "P": 0}, ("A ->", 1.0), ("-> P", "1 / A")), [0, 100], 1)


def test_a_replicate_depends_on_its_own_seed_alone():
    # Enough events for the kernel to pause, at different places in the two runs.
    model, times = system({"A": 1000}, ("<-> A", [1000, 1])), np.linspace(0, 700, 8)
    together, _ = run(model, times, 3)
    alone, _ = Gillespie(model).run(times, seeds(3)[1:], lambda done: None)
    assert (together[1:] == alone).all()
    assert (together[0] != together[1]).any()


def test_given_starts_replace_the_models():
    samples, _ = run(system({"A": 5, "B": 0}, ("A -> B", 1.0)), [0, 100], 2, np.array([[1, 2], [7, 0]]))
    assert samples.tolist() == [[[1, 2], [0, 3]], [[7, 0], [0, 7]]]
