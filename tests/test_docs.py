"""Runs the manual's examples, and holds the package to its stated layers and public names."""

import ast
import contextlib
import re
import shlex
import shutil
import tomllib

import pytest
from support import ROOT

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._planning.timestep.schedule import TOLERANCE

STARTER = ROOT / "src/brownzyme/_cli/starter.toml"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    text, names = page.read_text("utf-8"), {}
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "text" and (named := re.search(rf"`(\S+)`:\s+```text\n{re.escape(code)}", text)):
            (tmp_path / named[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "toml" and "[species]" in code:
            assert bz.simulate(bz.Model(**tomllib.loads(code)), time=0.01, samples=2).counts.size
        for line in code.splitlines() if language == "sh" else ():
            command, _, target = line.partition(" > ")
            if command.startswith("brownzyme "):
                capsys.readouterr()
                words = shlex.split(command, comments=True)[1:]
                if page.name == "gallery.md" and "--time" not in words:  # figures/draw.py runs them whole.
                    words += ["--time", str(bz.load(words[1])._system.settings.time / 100), "--samples", "5"]
                assert main(words) == 0, capsys.readouterr().err
                if target:
                    (tmp_path / target.strip()).write_text(capsys.readouterr().out, "utf-8")
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text)):
        assert (page.parent / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / path if path else page).read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_imports_run_one_way():
    layers = re.findall(r"^\| `(_\w+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    for rank, layer in enumerate(layers):
        for source in (ROOT / "src/brownzyme" / layer).rglob("*.py"):
            imports = (
                node.module
                for node in ast.walk(ast.parse(source.read_text("utf-8")))
                if isinstance(node, ast.ImportFrom)
            )
            used = {module.split(".")[1] for module in imports if module.startswith("brownzyme.")}
            assert not used & set(layers[rank + 1 :]), source
    assert len(layers) == len(list((ROOT / "src/brownzyme").glob("_*/__init__.py")))


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    names = [name for name in dir(bz) if not name.startswith("_")]
    names += [
        name for kind in (bz.Model, bz.Result, bz.Simulation, bz.Explanation) for name in dir(kind) if name[0] != "_"
    ]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


def test_the_help_the_manual_and_explain_state_one_tolerance(capsys):
    stated = f"within {TOLERANCE:.0%} of"
    with contextlib.suppress(SystemExit):
        main(["run", "--help"])
    assert stated in " ".join(capsys.readouterr().out.split())
    assert stated in str(bz.explain(bz.load(STARTER))) and stated in (ROOT / "docs/accuracy.md").read_text("utf-8")


def test_the_readmes_model_is_the_starter():
    assert f"```toml\n{STARTER.read_text('utf-8')}```" in (ROOT / "README.md").read_text("utf-8")


def test_the_gallery_has_every_example():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    models = [path.name for path in (ROOT / "examples").iterdir() if path.suffix in (".toml", ".ant")]
    assert all(f"examples/{name}" in gallery for name in models) and gallery.count("![") == len(models)
