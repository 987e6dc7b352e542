"""Runs the manual's examples, and holds the package to its stated layers and public names."""

import ast
import contextlib
import re
import tomllib

import pytest
from support import ROOT

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._diagnostics.causes import CAUSES
from brownzyme._planning.timestep.schedule import TOLERANCE
from docs.page_examples import published_models, run_examples

STARTER = ROOT / "src/brownzyme/_cli/starter.toml"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
OF_LONG_STUDIES = ("validation.md", "performance.md")
"""The examples of these pages are the studies and the benchmarks themselves."""


def name_of(page):
    return str(page.relative_to(ROOT))


def shortened(words):
    """Shorten a command of the gallery, which figures/draw.py runs whole."""
    if "--time" in words:
        return words
    return [*words, "--time", str(bz.load(words[1])._system.settings.time / 100), "--samples", "5"]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("page", [page for page in PAGES if page.name not in OF_LONG_STUDIES], ids=name_of)
def test_a_page_has_examples_and_they_run(page, tmp_path, monkeypatch):
    if not all(model.exists() for model in published_models(page)):
        pytest.skip("the published models are not beside the checkout")
    monkeypatch.chdir(tmp_path)
    assert run_examples(page, shortened if page.name == "gallery.md" else list) > 0
    for code in re.findall(r"^```toml\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        if "species" in (sections := tomllib.loads(code)):
            assert bz.simulate(bz.Model(**sections), time=0.01, samples=2).counts.size


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=name_of)
def test_a_pages_links_lead_somewhere(page):
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8"))):
        assert (page.parent / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / path if path else page).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_manual_explains_every_cause_of_error_under_the_term_of_its_warning():
    page = (ROOT / "docs/reference/warnings.md").read_text("utf-8")
    assert [key for key, cause in CAUSES.items() if f"### {cause.term.capitalize()}\n\n`{key}`" not in page] == []


def test_the_guide_shows_what_explain_prints():
    block = str(bz.explain(bz.load(STARTER))).split("\n\n")[-1]
    assert f"```text\n{block}\n```" in (ROOT / "docs/guides/accuracy.md").read_text("utf-8")


def test_imports_run_one_way():
    layers = re.findall(
        r"^\| `(_\w+)` \|", (ROOT / "docs/development/architecture.md").read_text("utf-8"), re.MULTILINE
    )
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
    manual = (ROOT / "docs/guides/python.md").read_text("utf-8")
    names = [name for name in dir(bz) if not name.startswith("_")]
    names += [
        name
        for kind in (bz.Model, bz.Result, bz.Simulation, bz.Explanation, bz.Comparison)
        for name in dir(kind)
        if name[0] != "_"
    ]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


def test_the_help_the_manual_and_explain_state_one_tolerance(capsys):
    stated = f"within {TOLERANCE:.0%} of"
    with contextlib.suppress(SystemExit):
        main(["run", "--help"])
    assert stated in " ".join(capsys.readouterr().out.split())
    assert stated in str(bz.explain(bz.load(STARTER))) and stated in (ROOT / "docs/guides/accuracy.md").read_text(
        "utf-8"
    )


@pytest.mark.parametrize("page", ["README.md", "docs/tutorials/gradient.md"])
def test_the_model_that_is_shown_is_the_starter(page):
    assert f"```toml\n{STARTER.read_text('utf-8')}```" in (ROOT / page).read_text("utf-8")


def test_the_gallery_has_every_example():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    models = [path.name for path in (ROOT / "examples").iterdir() if path.suffix in (".toml", ".ant")]
    assert all(f"examples/{name}" in gallery for name in models) and gallery.count("![") == len(models)
