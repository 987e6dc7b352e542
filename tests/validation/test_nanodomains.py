"""A source beside its reader, a pulse and a restart, at the default settings."""

import numpy as np
import pytest
from support import agrees

import brownzyme as bz
from validation.studies.nanodomains import CASES, load

SHARES = {
    "channelling": (0.1, 0.07),
    "anchored pair": (0.2, 0.08),
    "anchored sensor": (0.2, 0.08),
    "late puff": (0.06, 0.35),
    "puff": (0.06, 0.35),
    "activation": (0.25, 0.08),
    "cloud": (0.25, 0.05),
    "pieces": (0.5, 0.035),
    "switch": (0.35, 0.045),
    "vertex": (0.5, 0.03),
    "corner": (0.3, 0.04),
}
"""The share of each case's replicates, and the bias that those must be able to show. Each is below its fault."""


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", CASES)
def test_a_case_lies_on_its_closed_form(name):
    (share, sharp), answer = SHARES[name], CASES[name].answer()
    assert agrees(CASES[name].measure(share=share), answer, sharp * answer)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", ["channelling", "anchored sensor", "activation"])
def test_the_hybrid_engine_gives_the_same(name):
    (share, sharp), answer = SHARES[name], CASES[name].answer()
    assert agrees(CASES[name].measure("hybrid", share), answer, sharp * answer)


def causes(found):
    return {finding.cause: finding for finding in found.findings}


def test_the_products_of_a_burst_react_with_each_other_and_the_run_says_how_far_that_holds():
    result = bz.simulate(load("burst-siblings"), seed=1, time=0.01)
    bound = result.counts.sel(species="C").values[0, -1]
    # The radial equation gives 137 for a granule of 100 nm.
    assert 137 < bound < 137 * (1 + 2 * causes(result)["point_release"].size)


def test_recorded_unbindings_are_as_far_from_their_constant_as_the_run_says():
    result = bz.simulate(load("dimer-lifetime"), seed=1, replicates=8, events=True, step=0.005)
    events = sum(np.sum(result.events(replicate=i).reaction.values == "C -> A + B") for i in range(8))
    rate = events / (8 * 10 * result.counts.sel(species="C").mean().item())
    assert rate / 5 - 1 == pytest.approx(causes(result)["logged_unbindings"].size, abs=0.1)
    assert "logged_unbindings" not in causes(bz.simulate(load("dimer-lifetime"), seed=1))


def test_rebinding_is_named_with_its_size_where_it_would_matter(enzyme):
    # Gopich and Szabo's equations give 10.5 in place of 4.66.
    assert causes(bz.explain(load("dual-phosphorylation")))["rebinding"].size == pytest.approx(
        10.5 / 4.66 - 1, rel=0.03
    )
    assert "rebinding" not in causes(bz.explain(enzyme))


def test_the_step_is_not_halved_against_an_error_that_it_does_not_cause():
    model = load("stalls")
    assert bz.simulate(model, seed=1).step >= bz.explain(model).to_dict()["step"] / 2
