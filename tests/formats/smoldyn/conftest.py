import textwrap

import pytest

import brownzyme as bz

START = """dim 3
boundaries x 0 10 r
boundaries y 0 10 r
boundaries z 0 10 r
species A B C
time_start 0
time_stop 1
time_step 0.1
"""


@pytest.fixture
def load(tmp_path):
    """Return a loader of lines. They follow eight of a cube with three species, unless they have a `dim` of their
    own."""

    def load(text, **options):
        text = textwrap.dedent(text).strip("\n") + "\n"
        (tmp_path / "model.txt").write_text(text if "dim " in text else START + text, "utf-8")
        return bz.load(tmp_path / "model.txt", **options)

    return load


@pytest.fixture
def printed(load, capsys):
    """Return the rows that a model writes to standard output."""

    def printed(text, **options):
        model = load(text)
        capsys.readouterr()
        bz.simulate(model, seed=1, **options)
        return capsys.readouterr().out.splitlines()

    return printed


@pytest.fixture
def refusal(load):
    def refusal(text, **options):
        with pytest.raises(bz.ModelError) as caught:
            load(text, **options)
        return [line.partition("model.txt: ")[2] for line in str(caught.value).splitlines()]

    return refusal
