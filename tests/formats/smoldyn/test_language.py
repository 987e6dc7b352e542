"""The values are those that Smoldyn 2.76 gives for the same lines."""

import copy
import math
import pickle
import tomllib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._formats.smoldyn.syntax.formulas import evaluate

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


def diffusion(model):
    return model._system.species[0].diffusion


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("8.5%3", 0),
        ("-8%3", -1),
        ("2*7%4", 2),
        ("7%4*2", 6),
        ("8/2/2", 2),
        ("2*-3", -6),
        ("{1+[2*(3-1)]}*1e-1", 0.5),
        ("atan2(1,1)*4+fabs(-1)+pow(2,log10(100))", math.pi + 5),
    ],
)
def test_a_formula(formula, value):
    assert evaluate(formula, {}.__getitem__, min) == pytest.approx(value)


@pytest.mark.parametrize(
    ("lines", "value"),
    [
        ("define D 2\ndefine DD 3\ndifc A DD", 3),
        ("define D 2\ndefine D 5\ndifc A D", 2),
        ("define P 1\ndefine Q P+1\nundefine P\ndefine P 3\ndifc A 2*Q", 7),
        ("define WHOLE difc A 4\nWHOLE", 4),
        ("define ON\nifdefine ON\ndifc A 1\nelse\ndifc A 2\nendif", 1),
        ("ifdefine ON\nifundefine ON\ndifc A 1\nelse\nnonsense\nendif\nelse\ndifc A 2\nendif", 2),
        ("difc A 1\n/* nonsense\ndifc A 2\n*/ nonsense", 1),
        ("difc A 1 # difc A 2\nend_file\nnonsense", 1),
        ("variable v = 2\nvariable v = v^3\ndifc A v/4", 2),
        ("difc all 6\ndifc B 1", 6),
        ("species_group both A B\ndifc both 7", 7),
        ("units nm ms\ndifc A 2000", 2),
        ("units nm ms\nunits um s\nend_units\ndifc A 2000", 2),
        ("difc A 1e-8|cm^2/s", 1),
        ("difc\tA\u00a0\u00a03\u22121", 2),
    ],
)
def test_the_language(load, lines, value):
    assert diffusion(load(lines)) == pytest.approx(value)


@pytest.mark.parametrize("line", ["/* a remark */", "ifdefine X", "define D 1\ndefine D 2"])
def test_what_smoldyn_passes_over_gets_a_note(load, line):
    assert any(note.startswith("line ") for note in load(f"{line}\ndifc A 1")._system.notes)


def test_an_included_file_has_its_own_defines_and_units(load, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/one.txt").write_text("units nm s\nread_file two.txt\ndefine OWN 5\ndifc B OWN")
    (tmp_path / "parts/two.txt").write_text("difc A SHARED\nend_file\nnonsense")
    model = load("units um s\ndefine_global SHARED 3e6\ndefine OWN 1\nread_file parts/one.txt\ndifc C OWN")
    assert [one.diffusion for one in model._system.species] == pytest.approx([3, 5e-6, 1])


@pytest.mark.parametrize(
    ("main", "one", "two", "value"),
    [
        ("read_file one.txt\ndifc A D", "define_global D 7", "", 7),
        ("read_file one.txt\nifdefine D\ndifc A 1\nelse\ndifc A 2\nendif", "define_global D 7", "", 1),
        ("read_file one.txt\ndefine D 3\ndifc A D", "define_global D 7", "", 7),
        ("read_file one.txt\ndefine D 3\ndifc A D", "define D 7", "", 3),
        ("define D 3\nread_file one.txt\ndifc A D", "define_global D 7", "", 3),
        ("read_file one.txt\nread_file two.txt", "define_global D 7", "difc A D", 7),
        ("read_file one.txt\ndifc A D", "define D 3\nread_file two.txt", "define_global D 7", 7),
        ("define_global D 3\nread_file one.txt\ndifc A D", "undefine D\ndefine_global D 7", "", 3),
    ],
)
def test_a_global_define_reaches_the_files_that_read_its_own(load, tmp_path, main, one, two, value):
    (tmp_path / "one.txt").write_text(one)
    (tmp_path / "two.txt").write_text(two)
    assert diffusion(load(main)) == value


def test_rates_follow_the_units(load):
    model = load("units nm ms\ndifc all 1\nmol 1 A 0 0 0\nreaction r A + B <-> C 2e6 3\nreaction s 0 -> A 1e-9")
    assert [one["k"] for one in model._source["reactions"]] == pytest.approx([2, 3000, 1000])


def test_set_changes_a_define_or_a_variable(load, refusal):
    text = "define D 2\nvariable x = 1\nifdefine TEN\ndefine N 10\nelse\ndefine N 1\nendif\ndifc A D*x*N"
    assert diffusion(load(text, parameters={"D": 3, "x": "2+3", "TEN": 1})) == 150
    assert diffusion(load(text).with_parameters(D=4)) == 4
    assert "did you mean 'TEN'" in refusal(text, parameters={"TENN": 1})[0]
    assert "'B' is no define" in refusal(text, parameters={"B": 1})[0]


def test_a_sweep_of_a_define_names_its_files_as_they_were_typed(load, tmp_path):
    load("define N 1\nmol N A u u u\noutput_files FILEROOT_N.txt\ncmd a molcount FILEROOT_N.txt")
    assert main(["run", str(tmp_path / "model.txt"), "--set", "N=1e1"]) == 0
    assert main(["run", str(tmp_path / "model.txt"), "--sweep", "N=0,3"]) == 0
    assert [(tmp_path / f"model_{n}.txt").read_text() for n in ("1e1", 0, 3)] == [f"1 {n} 0 0\n" for n in (10, 0, 3)]


def test_a_sweep_that_changes_the_species_is_refused(load):
    model = load("define X B2\nspecies X")
    with pytest.raises(bz.ModelError, match="one by one"):
        bz.simulate(model, sweep={"X": ["D", "E"]})


def test_a_converted_file_is_the_same_model(load, tmp_path, capsys):
    model = load(
        "difc all 1\nmol 9 A u u u\nmol 2 A 1 2 3\nreaction r A + B <-> C 2 3\ncmd & 2 killmol B\ncmd a molcount"
    )
    assert main(["convert", str(tmp_path / "model.txt")]) == 0
    text, said = capsys.readouterr()
    assert bz.Model(**tomllib.loads(text)) == model and "(molcount)" in said
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert twin == model and twin._origin.recorder


def test_the_files_seed_is_the_default(load):
    model = load("random_seed 7\nmol 3 A u u u")
    assert (bz.simulate(model).seed, bz.simulate(model, seed=8).seed) == (7, 8)


def test_graphics_get_one_note_and_colours_carry_over(load):
    model = load("graphics opengl\ncolor A 1 0 0.5\ncolour B scarlet\ncolor C nonsense\ncmd b pause\nmolperbox 4")
    assert [one.colour for one in model._system.species] == ["#ff0080", "#be0119", ""]
    (note,) = (note for note in model._system.notes if note.startswith("ignored"))
    assert all(word in note for word in ("graphics", "color", "pause", "molperbox"))


def test_all_that_is_refused_comes_in_one_message(refusal):
    lines = refusal("""
        drift A 1 0 0
        reaction w A* -> 0 1
        start_lattice grid
        type nsv
        end_lattice
        reaction r A + B -> A + B
        product_placement r bounce
        reaction_rule q A -> B 1
        cmd e translatemol A 1 0 0
        cmd @ 0.5 killmolprob A x/10
        cmd e ifno A pointsource A 1 5 5 5
    """)
    wanted = [(9, "drift"), (10, "wildcards"), (11, "lattices"), (15, "excluded volume"), (16, "rules")]
    wanted += [(17, "cmd translatemol"), (18, "'x'"), (19, "under a condition")]
    assert len(lines) == len(wanted)
    for line, (number, words) in zip(lines, wanted, strict=True):
        assert line.startswith(f"line {number} (") and words in line


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("define W W1\ndifc A W", "line 10 (difc): 'W' is still expanding after the limit of 10"),
        ("define W WWWWWWWWWW\ndifc A W", "beyond the limit of 100,000"),
        ("read_file model.txt", "files that read each other is beyond the limit of 20"),
        ("read_file ../other.txt", "outside the model's folder"),
        ("read_file /etc/hostname", "outside the model's folder"),
        ("read_file none.txt", "line 9 (read_file): there is no file"),
        ("output_files ../out.txt", "outside the model's folder"),
        ("output_root ../\noutput_files out.txt", "outside the model's folder"),
        ("output_files model.txt", "a part of the model"),
        ("output_files .profile", "hidden"),
        ("cmd e molcount out.txt", "declare it with output_files"),
        ("dim 2\n/* a remark */\nspecies A", "line 2 (/*) hides the rest"),
        ("difc A 1,5", "not a number or a formula"),
        ("difc A 1 + 2", "left over"),
        ("difc A 1/0", "no finite value"),
        ("difc A " + "(" * 200 + "1" + ")" * 200, "levels in a formula"),
        ("difc A 1|um/s", "give units like um^2.s^-1"),
        ("diffc A 1", "did you mean 'difc'"),
        ("mol 1 D u u u", "unknown species 'D'"),
        ("mol 1 A 11 5 5", "line 9 (mol): in our terms"),
        ("time_step 1e-9\ncmd e molcount", "line 10 (cmd molcount)"),
        ("time_step 1e-6\ncmd e killmol A", "limit of 100,000"),
        ("dim 2\nspecies A", "lacks boundaries for each axis and time_stop and time_step"),
    ],
)
def test_a_fault_names_its_line_and_its_cause(refusal, lines, words):
    assert any(words in line for line in refusal(lines))


def test_files_that_read_each_other_ever_more_often_meet_a_limit(refusal, tmp_path):
    for level in range(15):
        (tmp_path / f"{level}.txt").write_text(f"read_file {level + 1}.txt\n" * 9 * (level < 14) + "#")
    assert "beyond the limit of 100,000,000" in refusal("read_file 0.txt")[-1]


def test_a_link_cannot_lead_out_of_the_folder(refusal, tmp_path):
    (tmp_path / "away").symlink_to(tmp_path.parent)
    assert all("outside the model's folder" in refusal(f"{w} away/x.txt")[0] for w in ("read_file", "output_files"))


@pytest.mark.parametrize("name", ["dim", "time_step", "boundaries"])
def test_antimony_with_such_a_name_is_still_antimony(tmp_path, name):
    (tmp_path / "model.txt").write_text(f"{name} -> B; k*{name}\n{name} = 3\nk = 1\nB = 0\n")
    assert bz.load(tmp_path / "model.txt", volume=1, diffusion=1, counts=True).species == (name, "B")


RICH = """units um s
define N 5
dim 3
boundaries x -2 2
boundaries y -2 2
boundaries z -2 2
species A B C
difc all(all) 1
time_stop 1
time_step 0.1
start_surface s
action all both reflect
rate A fsoln front 1
rate B fsoln bsoln 2 C
panel sph 0 0 0 1 9 9
name t
action all both absorb
panel cyl -2 0 0 2 0 0 1.5 9 9
panel hemi -2 0 0 1.5 1 0 0 9 9
panel hemi 2 0 0 1.5 -1 0 0 9 9
end_surface
start_compartment c
surface s
point 0 0 0
end_compartment
mol N A 1.2 0-0.1 0
compartment_mol N B c
surface_mol N C(up) s all all
reaction compartment=c r B + B <-> C 0.1 1
reaction q A + C(up) -> B(bsoln)
binding_radius q 0.01
output_files o.txt
cmd i 0 1 0.2 molcountspace A x -1 1 4 -1 1 -1 1 0 o.txt
cmd n 2 ifless A 3 molcountincmpt c o.txt
cmd x 0 1 0.1 2 meansqrdisp B all
cmd @ 0.5 fixmolcountincmpt B 9 c
cmd @ 0.5 set reaction_rate rfwd 2
cmd & 3 volumesource B 2 0 0.1 0 0.1 0 0.1"""
ODD = ["", "0", "-1", "1e300", "1e-300", "0.5", "1e9", "all", "A(up)", "(", "+", "->", "u", '"', "x", "1|nm", "é", "2^"]


def test_the_model_that_is_fuzzed_is_sound(load):
    assert len(load(RICH).species) == 5


@pytest.mark.slow
@settings(seeded, max_examples=250)
@given(st.lists(st.tuples(st.integers(0, 999), st.sampled_from([*ODD, *RICH.split(), "\n"])), min_size=1, max_size=3))
def test_a_damaged_file_loads_or_is_refused(load, edits):
    words = RICH.replace("\n", " \n ").split(" ")
    for at, word in edits:
        words[at * 7919 % len(words)] = word
    try:
        assert load(" ".join(words)).species
    except bz.ModelError as error:
        assert all("model.txt: " in line for line in str(error).splitlines())


@settings(seeded, max_examples=300)
@given(
    st.lists(st.sampled_from([*"()[]{}+-*/^%,.0123e", "1e308", "sqrt", "pow", "rand", "v"]), max_size=12).map("".join)
)
def test_a_formula_has_a_finite_value_or_is_refused(text):
    try:
        assert math.isfinite(evaluate(text, lambda _: 2.0, min))
    except bz.ModelError as error:
        assert text in str(error)
