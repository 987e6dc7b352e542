"""A file means what it means in Smoldyn, or a note says how it differs. The rows are those of Smoldyn 2.76."""

import pytest

import brownzyme as bz

TEN, SPHERE = "mol 10 A 5 5 5\n", "start_surface s\naction all both reflect\n{}\npanel sph 5 5 5 2 10 10\nend_surface\n"
ROWS = {
    "a variable in a timing": (
        "variable T = 0.25\ncmd @ T pointsource A 10 5 5 5\nvariable T T+0.5\ncmd @ T pointsource A 10 5 5 5\n"
        "cmd N 5 molcountspecies A stdout",
        ["0 0", "0.5 10", "1 20"],
    ),
    "B comes first": ("cmd N 10 molcountspecies A stdout\ncmd B pointsource A 5 1 1 1", ["0 5", "1 5"]),
    "a command after the end": (TEN + "cmd @ 5 molcountspecies A stdout", ["1 10"]),
    "a last row at a stop": (TEN + "cmd N 2 molcountspecies A stdout\ncmd @ 0.25 stop", ["0 10", "0.2 10", "0.3 10"]),
    "a gap below the step": (
        "time_step 0.01\ncmd x 0 1 0.001 3 evaluate stdout time",
        ["0", "0.01", "0.02", "0.03", "0.06", "0.14", "0.39"],
    ),
    "runs that a condition skips": (
        "cmd @ 0.7 pointsource A 1 5 5 5\ncmd N 5 ifmore A 0 listmols2 stdout",
        ["3 1 0 5 5 5 1"],
    ),
    "a limit of a profile": ("mol 9 A 0 5 5\ncmd b molcountspace A x 0 10 2 0 10 0 10 0 stdout", ["0 0 0"]),
    "later working units": (
        "units um s\nworking_units nm ms\nmol 1 A 5 5 5\ncmd a molpos A stdout",
        ["1000 5000 5000 5000"],
    ),
    "wildcards": ("species M1 M2\nmol 1 M1 u u u\nmol 2 M2 u u u\n" + TEN + "cmd b molcountspecies M* stdout", ["0 3"]),
}


@pytest.mark.parametrize("name", ROWS)
def test_the_rows_are_smoldyns(name, printed):
    assert printed(ROWS[name][0]) == ROWS[name][1]


NOTED = {
    "side by side": "reaction split A -> B + C 2\nreaction join B + C -> 0 0.1\nproduct_placement split pgem 0.8",
    "to the first of its reactions": "reaction r A + B -> C 0.2\nreaction q A + B -> 0 0.2",
    "in turn": "reaction r A -> B\nreaction q A -> C\nreaction_probability r 0.5\nreaction_probability q 0.5",
    "in Smoldyn none of them": "reaction r all -> 0 1",
    "max_surface": "max_surface 1",
    "accuracy under 9": "accuracy 3",
    "gauss_table_size": "gauss_table_size 4",
    "max_mol": "max_mol 500",
    "only once in a step": "reaction r A -> B 2000",
    "random estimate": "start_surface s\npanel sph 5 5 5 2 9 9\nend_surface\nstart_compartment c\n"
    "surface s\npoint 5 5 5\nend_compartment\nreaction compartment=c r 0 -> A 1",
}


@pytest.mark.parametrize("words", NOTED)
def test_a_difference_is_noted_and_not_listed_as_ignored(words, load):
    notes = load(f"difc all 1\n{TEN}mol 10 B u u u\n{NOTED[words]}")._system.notes
    assert any(one.startswith("results will differ") and words in one for one in notes)
    assert not any(one.startswith("ignored") for one in notes)


def test_two_names_for_one_output_are_refused(load):
    with pytest.raises(bz.ModelError, match="are one file"):
        load(f"{TEN}output_files o.txt ./o.txt\ncmd a molcount o.txt")


def test_other_spellings_are_read(load):
    model = load(
        "units um s\nspecies M1 M2\ndifc M? 2|um2/s\ndifc A 1\nmol 1 M2 5 5 5\n"
        + TEN
        + SPHERE.format("rate A bsoln fsoln 3 empty")
        + "start_compartment c\nsurface s\npoint 5 5 5\nend_compartment\nreaction cmpt=c r A -> B 1|/yr"
    )
    constants = {one["equation"]: one["k"] for one in model._source["reactions"]}
    assert constants == pytest.approx({"A ->": 3, "A -> B": 1 / 31_557_600})
    assert model._source["species"]["M2"]["diffusion"] == 2


def test_a_formula_in_a_range_is_refused(refusal):
    assert "as the range 0-10" in refusal("define L 10\nmol 9 A 0-L/2 u u")[0]


def test_a_path_starts_from_the_models_folder(printed, tmp_path):
    (tmp_path / "sub").mkdir()
    for name, text in {"n.inc": "mol 1 A u u u", "sub/n.inc": "mol 2 A u u u", "sub/m.inc": "mol 4 A u u u"}.items():
        (tmp_path / name).write_text(text)
    for named, count in (("n.inc", 1), ("sub/n.inc", 2), ("m.inc", 4)):
        (tmp_path / "sub/a.txt").write_text(f"read_file {named}")
        assert printed("read_file sub/a.txt\ncmd b molcountspecies A stdout") == [f"0 {count}"]


def test_the_limits_on_defines_and_lines_are_those_of_the_manual(load, refusal):
    defines = "".join(f"define KEY{number:04d} 1\n" for number in range(1000))
    assert load(defines + TEN).species and "1,001 defines" in refusal(defines + "define MORE 1")[0]
    assert "characters in a line" in refusal("species " + " ".join(f"S{number:0999d}" for number in range(101)))[0]
