"""Antimony as people type and save it. What it shares with SBML is tested there."""

import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import brownzyme as bz
from brownzyme._engines.well_mixed.ode import solve
from brownzyme._formats.sbml import antimony

pytest.importorskip("antimony")
pytest.importorskip("libsbml")

BINDING = """\
// Liaison à 25 °C, in µM
unit substance = 1e-6 mole
bind: 2 A -> B; kf * A^2 - kr * B
lose: B => ; 1e-3 * B
A = 2; B = 0; kf = 0.5; kr = 0.25
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("antimony")

    def read(text, name="model.ant"):
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return bz.load(folder / name, volume=1)

    return read


@pytest.fixture(scope="module")
def clean(load):
    return load(BINDING)


def test_a_model_reads_as_it_was_written(clean):
    tables = tomllib.loads(clean.to_toml())
    assert tables["units"]["concentration"] == "uM"
    assert tables["reactions"] == [
        {"name": "bind", "equation": "2 A <-> B", "rate": "kf * A^2 - kr * B"},
        {"name": "lose", "equation": "B ->", "rate": "0.001 * B"},
    ]
    assert clean._system.species[0].amount == pytest.approx(2 * 602.214076)
    assert bz.Model(**tables) == clean


def test_the_example_conserves_its_protein():
    model = bz.load(Path(__file__).parents[3] / "examples/switch.ant", molecules=2000, time="1 min")
    assert model.species == ("Kinase", "P", "P_inactive")
    times = np.linspace(0, 60, 4)
    kinase, active, inactive = solve(model._system, times).amounts.T
    assert active + inactive == pytest.approx(2000, rel=2e-3)
    assert kinase == pytest.approx(kinase[0] * np.exp(-0.02 * times))


def test_submodels_are_joined(load):
    model = load(
        "model part(S)\n S => ; k * S; k = 1\nend\nmodel *whole\n a: part(X); b: part(X); b.k = 2; X = 1e-6\nend"
    )
    amounts = solve(model._system, np.array([0.0, 1.0])).amounts[:, 0]
    assert amounts[1] / amounts[0] == pytest.approx(np.exp(-3))


FORMS = {
    "byte-order mark": BINDING.encode("utf-8-sig"),
    "UTF-16 with Windows line ends": BINDING.replace("\n", "\r\n").encode("utf-16"),
    "code page with old Mac line ends": BINDING.replace("\n", "\r").encode("cp1252"),
    "typeset": BINDING.replace("->", "⇌").replace("=> ;", "⇒ ∅;").replace(" - ", "\xa0−\xa0").replace("^2", "²"),
    "typed": BINDING.replace("2 A ->", "2A <=>").replace("e-3 *", "e−3 ×").rstrip(),
    "repeated": BINDING.replace("2 A ->", "A + A →"),
    "import in comments": f'# import "a"\n/* import "b"\n */{BINDING}',
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_and_type_them(load, clean, form):
    assert load(FORMS[form], "MODEL.TXT") == clean


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("kf = 0,5", "line 6: a number has a comma"),
        ("γ = 1", "line 6: Antimony has no 'γ'"),
        ("A -> -> B", "not valid Antimony.*line 6"),
        ("typo: A => ; kff * A", "parameter 'kff': it has no value"),
        ("kf = 9^9^9^9", "kf: the value is inf; it must be a finite number"),
        ("kf = " + "1 + " * 50_000 + "1", "beyond the limit"),
        ("kf = " + "abs(" * 10_000 + "1" + ")" * 10_000, "limit|nested|not valid Antimony"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(load, line, message):
    with pytest.raises(bz.ModelError, match=message):
        load(BINDING + line)


@pytest.mark.parametrize("statement", ['import "{}"', '/* */ import/* */"{}"', 'A is "#"; import “{}”'])
def test_import_is_refused(load, tmp_path, statement):
    (tmp_path / "other.ant").write_text(BINDING)
    with pytest.raises(bz.ModelError, match="line 1: 'import' would read another file"):
        load(statement.format(tmp_path / "other.ant"))


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on open files is set on Linux")
def test_the_library_itself_cannot_open_a_file(load, tmp_path, monkeypatch):
    (tmp_path / "other.ant").write_text(BINDING)
    monkeypatch.setattr(antimony, "_plain", str)
    with pytest.raises(bz.ModelError, match="not valid Antimony"):
        load(f'import "{tmp_path / "other.ant"}"\n')


def test_a_name_may_hold_the_word_import(load):
    assert load("nuclear_import: A => B; k1import * A; A = 1e-6; B = 0; k1import = 1").parameters["k1import"] == 1


def test_reading_has_a_time_limit(load, monkeypatch):
    monkeypatch.setattr(antimony, "_SECONDS", 1e-3)
    with pytest.raises(bz.ModelError, match="longer than the limit"):
        load(BINDING)


def test_without_antimony_the_message_has_the_install_command(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "antimony", None)
    with pytest.raises(bz.ModelError, match=r"needs antimony.*pip install .*\[sbml\]"):
        load(BINDING)


WORDS = ["A", "B", "$", "kf", ":=", "=", "->", ";", "\n", "(", ")", "0", "-", "end", "time", "const", '"', "/*", "```"]


@settings(max_examples=20, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(at=st.integers(0, len(BINDING)), words=st.lists(st.sampled_from(WORDS) | st.text(max_size=2), max_size=4))
def test_any_insertion_gives_a_model_or_our_error(load, at, words):
    with suppress(bz.ModelError):
        assert load(BINDING[:at] + " ".join(words) + BINDING[at:]).species
