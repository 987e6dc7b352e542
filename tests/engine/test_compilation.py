"""How the kernels are compiled in parts and cached, and that they also run as plain Python."""

import os
import shutil
import subprocess
import sys

import pytest
from support import COMMAND, ROOT

from brownzyme._compiled import cache

PLAIN = """
import brownzyme as bz
gene = bz.load("examples/gene.toml").with_parameters(transcription="1 /s", translation="3 /s", K="2 nM")
species = {name: {"diffusion": 1, "count": count} for name, count in {"A": 60, "B": 40, "C": 300, "X": 0}.items()}
reactions = [{"equation": "A + B <-> X", "k": [0.5, 1]}, {"equation": "X + C -> C", "rate": "X * C / (9 + C)"}]
pairs = bz.Model(space={"size": 2, "walls": "reflecting"}, species=species, reactions=reactions)
brick = {"shape": "mesh", "vertices": [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]}
brick["faces"] = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]
binders = {"L": {"diffusion": 1, "count": 60}} | {name: {"diffusion": 0.1, "on": "wall"} for name in "MD"}
binding = [{"equation": "L <-> M", "k": [2, 20]}, {"equation": "2 M <-> D", "k": [0.3, 50]}]
meshed = bz.Model(space=brick, species=binders, reactions=binding)
assert bz.simulate(meshed, engine="stepped", time=0.02, step=0.001, samples=2, seed=1).counts[0, -1, 1] > 3
for engine in ("stepped", "hybrid"):
    assert bz.simulate(gene, engine=engine, time=25, step=0.5, samples=3, seed=1, events=True).counts[0, -1, 1] > 5
    assert bz.simulate(pairs, engine=engine, time=0.2, step=0.004, samples=2, seed=1).counts[0, -1, 3] > 5
"""


@pytest.mark.slow
def test_the_kernels_run_with_compilation_off():
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", PLAIN], cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True
    )


def test_the_cache_falls_back_when_its_folder_cannot_be_made(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BROWNZYME_CACHE", str(tmp_path / "file/cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "second"))
    assert cache.cache_folder.__wrapped__() == tmp_path / "second/brownzyme"


ODE = ["run", ROOT / "examples/enzyme.toml", "--engine", "ode"]
"""A run that needs only one small part."""
NAMING = """
import sys
from brownzyme._cli.main import main
from brownzyme._compiled import parts
real = parts._compile
parts._compile = lambda part: print(part.name, file=sys.stderr) or real(part)
sys.exit(main(sys.argv[1:]))
"""


def start_run(folder, arguments=ODE, script=NAMING, **variables):
    environment = os.environ | {"BROWNZYME_CACHE": str(folder)} | variables
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def compiled_by(process):
    said = process.communicate()[1]
    assert process.returncode == 0, said
    return [line.rpartition(".")[2] for line in said.splitlines() if line.startswith("brownzyme.")]


def test_runs_that_start_together_compile_once_and_only_an_edit_to_code_compiles_again(tmp_path):
    shutil.copytree(ROOT / "src/brownzyme", tmp_path / "src/brownzyme")
    copy, callee = {"PYTHONPATH": str(tmp_path / "src")}, tmp_path / "src/brownzyme/_compiled/expressions/program.py"
    together = [start_run(tmp_path), start_run(tmp_path, **copy)]
    assert [name for process in together for name in compiled_by(process)] == ["slopes"]
    text = callee.read_text("utf-8").replace('"""Return the value', '# A comment.\n    """Give the value')
    callee.write_text(text, "utf-8")
    assert compiled_by(start_run(tmp_path, **copy)) == []
    callee.write_text(text.replace("1e150", "1e149"), "utf-8")
    assert compiled_by(start_run(tmp_path, **copy)) == ["slopes"]


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(tmp_path):
    assert compiled_by(start_run(tmp_path)) == ["slopes"]
    (saved,) = (path for path in tmp_path.iterdir() if path.suffix != ".lock")
    saved.write_bytes(saved.read_bytes()[:1000])
    assert compiled_by(start_run(tmp_path)) == ["slopes"]


LISTED = """
import sys, warnings
import brownzyme as bz
from brownzyme._compiled import exports
warnings.simplefilter("ignore")
real = exports._load
exports._load = lambda part: print(part) or real(part)
model = bz.load(sys.argv[1])
bz.simulate(model, time=model._system.settings.time / 1000, samples=2, seed=1, engine=sys.argv[2])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "engine"), [("gradient", "hybrid"), ("spine", "stepped"), ("polarity", "stepped"), ("gene", "auto")]
)
def test_a_model_lists_all_the_parts_that_it_calls(name, engine):
    command = [sys.executable, "-c", LISTED, ROOT / f"examples/{name}.toml", engine]
    called = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    assert {part for part in called if "particles" in part} == {"brownzyme._engines.particles.loop"}


@pytest.mark.slow
def test_a_part_that_cannot_be_loaded_raises_its_error_through_the_kernels():
    script = """
import brownzyme as bz
from brownzyme._compiled import exports
from brownzyme._engines.particles import engine
engine.parts_for, real = lambda tables: [], exports._load
exports._load = lambda part: 1 / 0 if part.endswith("events") else real(part)
bz.simulate(bz.load("examples/gene.toml"), time=1)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.splitlines()[-1].startswith("ZeroDivisionError")


@pytest.mark.slow
def test_the_compile_command_compiles_every_part():
    done = subprocess.run([*COMMAND, "compile"], check=True, capture_output=True, text=True)
    assert f"parts are compiled, in {cache.cache_folder()}" in done.stderr
    assert compiled_by(start_run(cache.cache_folder(), ["run", ROOT / "examples/spine.toml", "--time", "1e-4"])) == []


@pytest.mark.slow
def test_another_release_of_numba_gives_the_same_numbers_without_its_internals(tmp_path):
    other = "import numba; numba.version_info = numba.version_info._replace(short=(0, 0))\n"
    other += "numba.config.NUMBA_DEFAULT_NUM_THREADS = 1\n"
    run = ["run", ROOT / "examples/enzyme.toml", "--time", "0.1", "--seed", "1", "--engine", "stepped", "--csv", "-"]
    printed, said = start_run(tmp_path, run, other + NAMING).communicate()
    assert "brownzyme._engines.particles.loop" in said
    assert printed == subprocess.run([*COMMAND, *run], check=True, capture_output=True, text=True).stdout
