"""The kernels as plain Python, which checks every index, and the cache of compiled code."""

import os
import subprocess
import sys

from support import ROOT

from brownzyme._compiled import policy

PLAIN = """
import brownzyme as bz
gene = bz.load("examples/gene.toml").with_parameters(transcription="1 /s", translation="3 /s", K="2 nM")
species = {name: {"diffusion": 1, "count": count} for name, count in {"A": 60, "B": 40, "C": 300, "X": 0}.items()}
reactions = [{"equation": "A + B <-> X", "k": [0.5, 1]}, {"equation": "X + C -> C", "rate": "X * C / (9 + C)"}]
pairs = bz.Model(space={"size": 2, "walls": "reflecting"}, species=species, reactions=reactions)
brick = {"shape": "mesh", "vertices": [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]}
brick["faces"] = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]
lined = {"L": {"diffusion": 1, "count": 60}} | {name: {"diffusion": 0.1, "on": "wall"} for name in "MD"}
binding = [{"equation": "L <-> M", "k": [2, 20]}, {"equation": "2 M <-> D", "k": [0.3, 50]}]
meshed = bz.Model(space=brick, species=lined, reactions=binding)
assert bz.simulate(meshed, engine="stepped", time=0.02, step=0.001, samples=2, seed=1).counts[0, -1, 1] > 3
for engine in ("stepped", "hybrid"):
    assert bz.simulate(gene, engine=engine, time=25, step=0.5, samples=3, seed=1, events=True).counts[0, -1, 1] > 5
    assert bz.simulate(pairs, engine=engine, time=0.2, step=0.004, samples=2, seed=1).counts[0, -1, 3] > 5
"""


def test_the_kernels_run_with_compilation_off():
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", PLAIN], cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True
    )


def test_the_cache_falls_back_when_its_folder_cannot_be_made(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BROWNZYME_CACHE", str(tmp_path / "file/cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "second"))
    assert policy._cache_folder.__wrapped__().parent == tmp_path / "second/brownzyme"
