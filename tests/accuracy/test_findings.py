"""Every warning and note is a record, which says what it moves and survives in a file."""

import warnings

import pytest

import brownzyme as bz
from brownzyme._diagnostics.downstream import moved_by
from validation.tools.harness import cube

SPECIES = {"A": 0, "B": 200, "P": 0, "Q": 0, "X": 50}
REACTIONS = [("A + B -> B + P", 0.02), ("-> A", 400), ("P -> Q", 0.1), ("X ->", 0.1)]
MODEL = cube(1, SPECIES, REACTIONS, 2, notes=["a note"])


def test_a_finding_names_its_reaction_and_the_counts_downstream():
    note, error = bz.explain(MODEL, step=0.05).findings
    assert (note.cause, note.is_note, note.reaction, note.message) == ("model_note", True, None, "a note")
    assert (error.cause, error.reaction, error.species) == ("step", "A + B -> B + P", ("A", "P", "Q"))
    assert error.size > 0.03 and error.remedy and not error.is_note


def test_an_error_passes_through_variables_and_actions():
    model = cube(
        1,
        {"A": 50, "B": 0, "C": 0, "X": 5},
        [("A ->", 1), ("-> B", "level"), ("X ->", 1)],
        1,
        variables={"level": {"start": 0, "rate": "A"}},
        actions=[{"when": "B > 5", "add": {"C": 1}}],
    )
    assert moved_by(model._system, model._system.reactions[0]) == ("A", "B", "C", "level")


def test_the_warnings_are_the_messages_of_the_findings_and_a_file_keeps_both(tmp_path):
    model = cube(1, SPECIES, REACTIONS, 2, notes=["a note"])._with_run(time=2, max_molecules=400)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = bz.simulate(model, step=0.05, replicates=3, seed=1, workers=1, out=tmp_path / "run.nc")
    assert [one.message for one in result.findings] == list(result.warnings) == [str(one.message) for one in caught]
    assert [one.cause for one in result.findings].count("molecule_limit") == 1
    assert bz.open_result(tmp_path / "run.nc").findings == result.findings


def test_a_simulation_warns_of_each_reaction_and_again_when_an_error_grows():
    reactions = [("R1 + L -> R1", 0.02), ("R2 + L -> R2", 0.02), ("-> L", 400)]
    simulation = bz.Simulation(cube(1, {"R1": 100, "R2": 100, "L": 100}, reactions, 2), seed=1, step=0.2)

    def step_errors(seconds):
        with pytest.warns(bz.AccuracyWarning):
            simulation.advance(seconds)
        return {one.reaction: one.size for one in simulation.findings if one.cause == "step"}

    first, later = step_errors(0.02), step_errors(0.1)
    assert first.keys() == {"R1 + L -> R1", "R2 + L -> R2"}
    assert all(later[name] > 1.5 * first[name] for name in first)


def test_the_errors_that_are_not_listed_still_have_a_size_and_their_counts():
    species = {f"A{i}": 100 for i in range(12)} | {"B": 200}
    reactions = [one for i in range(12) for one in ((f"A{i} + B -> B", 0.02), (f"-> A{i}", 400))]
    *listed, rest = bz.explain(cube(1, species, reactions, 2), step=0.05).findings
    assert rest.cause == "unlisted" and 0.02 < rest.size <= listed[-1].size
    assert {name for one in (*listed, rest) for name in one.species} == species.keys() - {"B"}
