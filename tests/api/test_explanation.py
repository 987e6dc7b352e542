"""What `explain` prints, and the standard terms in its data."""

import re

import pytest
from support import ROOT

import brownzyme as bz
from brownzyme._diagnostics.causes import CAUSES

MODELS = [ROOT / "src/brownzyme/_cli/starter.toml", *sorted((ROOT / "examples").glob("*.toml"))]
FAST_PAIR = {
    "space": {"size": 1},
    "species": {"A": {"diffusion": 1, "count": 2000}, "B": {"diffusion": 1, "count": 2000}},
    "reactions": [{"equation": "A + B ->", "k": 0.3}],
    "run": {"time": 0.01},
}


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_it_opens_with_a_verdict_and_prints_no_zero(path):
    text = str(bz.explain(bz.load(path)))
    assert text.startswith("Verdict: ") and len(text.split("\n\n")[0].splitlines()) <= 4
    assert not re.search(r"(?<![\d.,e-])-?0(\.0+)? ?(%|nm|um|s\b|MB|molecules|in the run)", text)


def test_the_verdict_counts_the_warnings_and_each_gives_its_size_its_cause_and_its_remedy():
    explanation = bz.explain(bz.Model(**FAST_PAIR))
    (finding,) = (one for one in explanation.findings if one.cause == "crowding")
    assert re.match(r"Verdict: read the (\d+ )?warnings? below", str(explanation))
    assert float(re.search(r"off by ([\d.]+)%", finding.message)[1]) == pytest.approx(100 * finding.size, abs=0.5)
    assert CAUSES["crowding"].term in finding.message and finding.remedy[1:] in finding.message


def test_the_standard_keys_hold_the_same_data_as_the_older_ones():
    data = bz.explain(bz.Model(**FAST_PAIR)).to_dict()
    (reaction,) = data["reactions"]
    assert reaction["partners"] == reaction["contacts"] == ["A", "B"]
    assert reaction["rate_errors"]["diffusion_limit"] == reaction["errors"]["crowding"] > 0
    assert sum(reaction["rate_errors"].values()) == sum(reaction["errors"].values())
    assert reaction["rate_corrections"]["finite_size"] == reaction["corrections"]["box"] != 0
    mixed = bz.explain(bz.load(ROOT / "examples/explicit-enzyme.toml")).to_dict()
    assert mixed["well_mixed"] == mixed["stirred"] != {}


def test_a_point_outside_a_mesh_is_refused_with_the_point_inside_that_explain_gives():
    def spine(at):
        space = {"shape": "mesh", "file": str(ROOT / "examples/spine.obj")}
        return bz.Model(space=space, species={"A": {"diffusion": 1, "count": 5, "at": at}}, run={"time": 1e-3})

    with pytest.raises(bz.ModelError, match="lies outside the space, which runs from") as refusal:
        spine([9, 9, 9])
    inside = re.search(r"One point inside it is \[(.*)\]", str(refusal.value))
    assert inside[0] in str(bz.explain(spine([float(x) for x in inside[1].split(",")])))
