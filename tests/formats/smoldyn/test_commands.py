"""The rows are those that Smoldyn 2.76 writes, but for the order of molecules and for its rounding of time."""

import numpy as np
import pytest

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._runs import particles

STILL = """dim 2
boundaries x -10 10 r
boundaries y 0 10 r
species A B
time_stop 1
time_step 0.1
mol 1 A 3 4
mol 1 A -1 2
mol 1 B 7 8
"""


@pytest.mark.parametrize(
    ("command", "rows"),
    [
        ("molcountheader", ["time A B"]),
        ("molcount", ["1 2 1"]),
        ("molcountinbox 0 5 0 5", ["1 1 0"]),
        ("molcountinbox 20 30 0 5", ["1 0 0"]),
        ("molcountspecies B", ["1 1"]),
        ("molcountspecieslist stdout B all A(up)", ["1 1 3 0"]),
        ("molcountspace all x -10 10 4 0 5 0", ["1 0 1 1 0"]),
        ("molcountspace A y 0 6 3 0 5 0 stdout", ["1 0 0 1"]),
        ("molcountspace2d all z -10 10 2 0 9 3 0", ["1", "1 0", "0 1", "0 1"]),
        ("molcountspaceradial all 3 3 8 2 0", ["1 1 2"]),
        ("molcountspacepolarangle A 0 0 1 0 -1 -1 8 0", ["1 0 1 1 0 0 0 0 0"]),
        ("molmoments A", ["1 2 1 3 4 2 2 1"]),
        ("molpos B", ["1 7 8"]),
        ("listmols", ["A(solution) 3 4 1", "A(solution) -1 2 3", "B(solution) 7 8 2"]),
        ("listmols2", ["1 1 0 3 4 1", "1 1 0 -1 2 3", "1 2 0 7 8 2"]),
        ("listmols3 B", ["1 2 0 7 8 2"]),
        ("meansqrdisp A all", ["1 0 0"]),
        ("evaluate stdout molcount(A)*10+time", ["21"]),
        ('echo stdout "a  b\\tc\\n"', ["a  b\tc"]),
        ("ifmore A 1 ifless B 2 molcount", ["1 2 1"]),
        ("ifno A molcount", []),
        ("if molcount(B) = 1 molcount", ["1 2 1"]),
    ],
)
def test_what_a_command_writes(printed, command, rows):
    assert printed(f"{STILL}cmd a {command}") == rows


@pytest.mark.parametrize(
    ("timing", "times"),
    [
        ("b", [0]),
        ("@ 0.44", [0.5]),
        ("i 0.1 0.7 0.25", [0.1, 0.4, 0.6]),
        ("i -1 0.4 0.2", [0, 0.2, 0.4]),
        ("i 0.8 2 0.03", [0.8, 0.9, 1]),
        ("x 0 5 0.1 2", [0, 0.1, 0.3, 0.7]),
        ("N 4", [0, 0.4, 0.8]),
        ("& 3", [0.3]),
        ("I 1 5 2", [0.1, 0.3, 0.5]),
        ("@ 2", [1]),
    ],
)
def test_when_a_command_runs(printed, timing, times):
    assert [float(row.split()[0]) for row in printed(f"cmd {timing} molcount")] == times


def test_commands_of_one_time_keep_their_order(printed):
    rows = printed("""
        mol 5 A u u u
        cmd a molcount
        cmd @ 0.5 molcount
        cmd @ 0.5 killmol A
        cmd @ 0.5 molcount
        cmd @ 0.5 pointsource B 2 1 1 1
        cmd & 5 molcountspecies A
        cmd A pointsource C 1 1 1 1
    """)
    assert rows == ["0.5 5", "0.5 5 0 0", "0.5 0 0 0", "1 0 2 1"]


def test_output_is_in_the_working_units_and_from_the_files_own_start(printed):
    text = "units nm ms\n" + STILL.replace("time_stop 1", "time_start -0.3\ntime_stop 0.2")
    assert printed(f"{text}output_format csv\noutput_precision 2\ncmd i 0 1 0.2 molpos B") == ["0,7,8", "0.2,7,8"]


def test_a_stop_ends_the_output(printed, load):
    text = "mol 5 A u u u\ncmd @ 0.25 killmol A\ncmd e ifno A stop\ncmd N 2 molcount\ncmd a molmoments A\n"
    assert [row.split()[:2] for row in printed(text)] == [["0", "5"], ["0.2", "5"], ["0.4", "0"]]
    assert load("cmd @ 0.5 stop")._system.settings.time == 0.5


def test_a_change_is_seen_against_the_last_look(printed):
    assert printed("cmd @ 0.3 pointsource A 2 1 1 1\ncmd e ifchange A > 1 molcount") == ["0.4 2 0 0"]


def test_a_table_is_kept_until_it_is_printed(printed):
    rows = printed(f"{STILL}output_data d\ncmd b listmols3 B d\ncmd N 6 molcount d\ncmd a printdata d stdout")
    assert rows == ["0 2 1 0 0 0", "1 2 0 7 8 2", "0.6 2 1 0 0 0"]


def test_files_are_numbered_added_to_and_written_for_each_replicate(load, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/log.txt").write_text("earlier\n")
    model = load("""
        output_root out/
        output_files n.txt
        append_files log.txt
        output_file_number n.txt 1
        cmd N 5 molcount n.txt
        cmd @ 0.7 incrementfile n.txt
        cmd a molcount log.txt
    """)
    bz.simulate(model, replicates=2)
    first = {"n_001.txt": "0 0 0 0\n0.5 0 0 0\n", "n_002.txt": "1 0 0 0\n", "log.txt": "1 0 0 0\n"}
    wanted = first | {name.replace(".", ".1."): text for name, text in first.items()}
    assert {one.name: one.read_text() for one in (tmp_path / "out").iterdir()} == wanted | {
        "log.txt": "earlier\n1 0 0 0\n"
    }
    assert sorted(one.name for one in tmp_path.iterdir()) == ["model.txt", "out"]


def test_what_cannot_be_written_is_said(load, tmp_path):
    model = load("mol 4 A u u u\noutput_files a b\ncmd N 1 molcount a\ncmd a listmols b")
    assert "these write nothing: listmols" in "".join(bz.simulate(model, engine="ssa").warnings)
    assert ((tmp_path / "a").read_text().count(" 4 0 0\n"), (tmp_path / "b").read_text()) == (11, "")
    (tmp_path / "a").unlink()
    assert "write nothing" in "".join(bz.simulate(model, samples=4).warnings)
    bz.check(model, replicates=4)
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(("time", "times"), [(2, "0 0.5 1 1.5 2"), (0.72, "0 0.5")])
def test_commands_follow_another_length_of_the_run(printed, time, times):
    assert [row.split()[0] for row in printed("cmd N 5 molcount\ncmd a molcount", time=time)] == [
        *times.split(),
        f"{time}",
    ]


def test_standard_output_holds_only_the_models_rows(load, tmp_path, capsys):
    load("output_files o.csv\ncmd a molcount")
    assert main(["run", str(tmp_path / "model.txt")]) == 0
    assert capsys.readouterr().out == "1 0 0 0\n"
    assert main(["run", str(tmp_path / "model.txt"), "--csv", str(tmp_path / "o.csv")]) == 2


def test_a_stopped_run_writes_the_same_files_once_it_is_resumed(load, tmp_path, monkeypatch):
    model = load("difc A 1\nmol 20 A u u u\noutput_files m.txt\ncmd N 2 meansqrdisp A all m.txt\ncmd e molcount m.txt")
    options, run = {"replicates": 3, "seed": 1, "workers": 1}, particles.ParticleRunner.run
    bz.simulate(model, **options)
    wanted = {path: path.read_text() for path in tmp_path.glob("m.*txt")}

    def fail_late(runner, task):
        if task.first:
            raise KeyboardInterrupt
        return run(runner, task)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(particles.ParticleRunner, "run", fail_late)
        bz.simulate(model, **options, out=tmp_path / "r.nc")
    for _ in ("stopped", "finished"):
        for path in wanted:
            path.unlink()
        bz.simulate(model, **options, out=tmp_path / "r.nc", resume=True)
        assert len(wanted) == 3 and {path: path.read_text() for path in wanted} == wanted


def test_displacements_are_followed_through_periodic_walls(printed):
    walls = "".join(f"boundaries {axis} 0 1 p\n" for axis in "xyz")
    text = f"{walls}time_step 0.001\ndifc A 1\nmol 4000 A u u u\ncmd N 1000 meansqrdisp A x\ncmd a listmols4 A"
    _, moved, *rows = printed(text)
    assert [float(word) for word in moved.split()] == pytest.approx([1, 2, 12], rel=0.2)
    assert float(moved.split()[1]) == pytest.approx(2, abs=4 * 2 * (2 / 4000) ** 0.5)
    assert np.loadtxt(rows)[:, 3:6].var() == pytest.approx(2 + 1 / 12, rel=4 * (2 / 12000) ** 0.5)


def test_molecules_are_reported_when_they_have_gone(printed):
    text = "mol 1 A 1 1 1\ncmd @ 0.2 pointsource A 3 1 1 1\ncmd @ 0.6 killmol A\n"
    assert printed(text + "cmd e meansqrdisp2 A all c r 9 2") == ["0.7 3 0 0"]
    assert printed(text + "cmd e residencetime A a e 6 0 9") == ["0.5 4 0.275"]


def test_a_long_average_is_taken_over_some_of_its_steps(load, printed):
    text = "time_step 1e-5\nmol 9 A 1 1 1\ncmd @ 0.25 killmol A\ncmd e molcountspace A x 0 10 1 0 10 0 10 100000"
    assert [float(word) for word in printed(text)[0].split()] == pytest.approx([0.99999, 2.25], abs=0.01)
    assert any("1,000 of them" in note for note in load(text)._system.notes)


@pytest.mark.parametrize(
    ("commands", "means"),
    [
        ("cmd b killmolprob A 0.25", [750, 0, 0]),
        ("cmd b replacevolmol A B 0.5 0 2 0 10 0 10", [900, 100, 0]),
        ("mol 1000 B u u u\ncmd b equilmol A B 0.9", [200, 1800, 0]),
        ("cmd i 0.2 0.4 0.1 volumesource B 2.5 0 1 0 1 5 5", [1000, 7.5, 0]),
        ("cmd @ 0.5 fixmolcount A 10\ncmd a fixmolcountrange B 5 9", [10, 5, 0]),
        ("reaction r B -> C 0\ncmd @ 0.5 react1 A r", [0, 0, 1000]),
        ("reaction r A -> B 1\ncmd @ 0.5 set reaction_rate r 0", [606.5, 393.5, 0]),
        ("cmd @ 0.5 set reaction r A -> B 1", [606.5, 393.5, 0]),
        ("reaction r A -> B\nreaction_probability r 0.1", [348.7, 651.3, 0]),
        ("reaction r 0 -> B\nreaction_production r 7", [1000, 70, 0]),
        ("reaction r A -> B 0.5\nreaction_multiplicity r 2\nreaction_probability r 0.9", [367.9, 632.1, 0]),
        ("time_step 1e-4\ncmd i 0 0.5 1e-4 pointsource B 0.1 5 5 5", [1000, 500.1, 0]),
    ],
)
def test_what_a_change_leaves(load, commands, means):
    result = bz.simulate(load(f"mol 1000 A u u u\n{commands}"), engine="ode")
    assert result.counts.values[0, -1] == pytest.approx(means, abs=0.1)


def test_a_species_and_its_diffusion_may_be_set_later(printed):
    rows = printed("""
        cmd @ 0.2 set species D
        cmd @ 0.2 set mol 4000 D 5 5 5
        cmd @ 0.5 set difc D 1
        cmd N 5 molcount
        cmd a molmoments D
    """)
    assert rows[:3] == ["0 0 0 0", "0.5 0 0 0 4000", "1 0 0 0 4000"]
    assert float(rows[3].split()[5]) == pytest.approx(1, rel=4 * (2 / 4000) ** 0.5)


def test_commands_within_one_step_run_by_their_stated_times(printed):
    assert printed("mol 9 A u u u\ncmd @ 0.5 molcount\ncmd @ 0.45 killmol A") == ["0.5 0 0 0"]
    rows = printed("cmd i 0 1 0.25 molcount\ncmd i 0 1 0.25 pointsource A 1 1 1 1")
    assert rows == [f"{time} {count} 0 0" for count, time in enumerate((0, 0.3, 0.5, 0.8, 1))]
