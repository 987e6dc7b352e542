import numpy as np
import pytest
from scipy import stats
from support import LEAST_P

import brownzyme as bz
from validation.tools.harness import cube

REGIONS = {"corner": {"box": [[0, 0, 0], [2, 2, 2]], "membrane": {}}}
MODEL = cube(10, {"A": 5000, "B": 0, "P": 0}, [("A -> P", "k * A")], 1, parameters={"k": 1}, regions=REGIONS)


def likely(count, total, chance):
    return stats.binomtest(count, total, chance).pvalue > LEAST_P


def test_parameters_change_between_advances(engine):
    simulation = bz.Simulation(MODEL, seed=1, engine=engine)
    simulation.advance(0.5)
    left = simulation.counts["A"]
    simulation.set_parameters(k="120 /min")
    simulation.advance("250 ms")
    assert simulation.time == 0.75
    assert likely(left, 5000, np.exp(-0.5)) and likely(simulation.counts["A"], left, np.exp(-0.5))


def test_molecules_are_added_and_removed_with_lasting_identities(engine):
    simulation = bz.Simulation(MODEL, seed=1, engine=engine)
    placed, spread = simulation.add("B", [[5, 5, 5], [6, 6, 6]]), simulation.add("B", 50, region="corner")
    assert simulation.positions("B")[simulation.ids("B") == placed[1]].tolist() == [[6, 6, 6]]
    simulation.remove("B", placed[:1])
    simulation.remove("A", count=4000)
    simulation.advance(0.3)
    assert {*simulation.ids("B")} == {placed[1], *spread}
    assert simulation.positions("B")[np.isin(simulation.ids("B"), spread)].max() <= 2
    assert simulation.counts["A"] + simulation.counts["P"] == 1000
    assert not {*simulation.ids("P")} & {*placed, *spread}


def test_added_partners_and_modifiers_react_at_their_rate(engine):
    model = cube(10, {"A": 3000, "B": 0, "C": 0}, [("A + B -> B", "0.02 * A * B * C^2")], 1)
    simulation = bz.Simulation(model, seed=1, engine=engine)
    simulation.advance(1)
    simulation.add("B", 2000)
    simulation.add("C", 2000)
    simulation.advance(4)
    assert likely(simulation.counts["A"], 3000, np.exp(-0.64))


def test_one_seed_gives_one_history(enzyme):
    first, second = bz.Simulation(enzyme, seed=3), bz.Simulation(enzyme, seed=3)
    for simulation in (first, second):
        simulation.advance(0.5)
    assert first.positions("P").shape[1] == 3 and np.array_equal(first.positions("P"), second.positions("P"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: s.add("A", [[11, 0, 0]]), "outside the space"),
        (lambda s: s.add("A", [[np.nan, 0, 0]]), "outside the space"),
        (lambda s: s.add("a", 1), "did you mean 'A'"),
        (lambda s: s.add("A", 1, region="coner"), "did you mean 'corner'"),
        (lambda s: s.remove("B", [0]), "no molecule of B"),
        (lambda s: s.remove("A", count=5001), "count"),
        (lambda s: s.advance(-1), "negative"),
        (lambda s: s.set_parameters(k=-1), "negative"),
    ],
)
def test_a_bad_change_is_refused_and_nothing_is_lost(change, words):
    simulation = bz.Simulation(MODEL, seed=1)
    before = simulation.positions("A")
    with pytest.raises(bz.ModelError, match=words):
        change(simulation)
    assert np.array_equal(simulation.positions("A"), before)
