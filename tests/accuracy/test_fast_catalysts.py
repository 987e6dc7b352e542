"""A mobile catalyst with several events in one step keeps the rate of its law."""

import pytest

import brownzyme as bz


@pytest.mark.filterwarnings("ignore::brownzyme.AccuracyWarning")
@pytest.mark.parametrize(("engine", "step"), [("stepped", None), ("stepped", 0.02), ("hybrid", 0.02)])
def test_a_catalyst_does_not_linger_where_its_law_is_low(engine, step):
    model = bz.Model(
        space={"size": 1},
        species={"S": {"diffusion": 100, "count": 1806}, "E": {"diffusion": 10, "count": 30}, "P": {"diffusion": 100}},
        reactions=[{"equation": "E -> E + P", "rate": "800 / 3 * E * S / (602 + S)"}],
        run={"time": 2},
    )
    made = bz.simulate(model, engine=engine, step=step, replicates=30, seed=5, workers=1).counts.sel(species="P")
    assert made[:, -1].mean() == pytest.approx(30 * 200 * 2, rel=0.01)
