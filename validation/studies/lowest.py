"""Installs the lowest version of each dependency that pyproject.toml allows, and runs tests that use every one.

Run it with the lowest Python that we allow. It takes about five minutes, most of it compiling.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[2]
TOOLS = ("pytest", "hypothesis", "trimesh")
TESTS = (
    "tests/cli/test_commands.py",
    "tests/formats/sbml/test_antimony.py",
    "tests/formats/sbml/test_reported.py",
    "tests/geometry/test_arranging.py",
    "tests/geometry/test_images.py",
    "tests/pde/test_studies.py",
    "tests/pictures",
    "tests/reduction",
    "tests/results",
    "tests/runs/test_cluster.py",
    "tests/api/test_python_objects.py",
    "tests/wellmixed/test_ode.py",
)


def pins(project: dict) -> list[str]:
    extras = project["optional-dependencies"]
    return [one.replace(">=", "==") for one in (*project["dependencies"], *extras["sbml"], *extras["dask"])]


def main() -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    if f">={sys.version_info.major}.{sys.version_info.minor}" != project["requires-python"]:
        print(
            f"note: this is not the lowest Python of {project['requires-python']}, and old wheels may not exist for it"
        )
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        print("Installing", ", ".join(pins(project)), flush=True)
        subprocess.run([python, "-m", "pip", "install", "-q", ROOT, *pins(project), *TOOLS], check=True)
        tests = sys.argv[1:] or TESTS
        return subprocess.run([python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
