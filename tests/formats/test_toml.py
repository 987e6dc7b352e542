"""The model file's syntax: what is forgiven, and what is explained."""

from pathlib import Path

import pytest

import brownzyme as bz
from brownzyme._formats.toml import read_toml
from brownzyme._model import limits

HEAD = "[space]\nsize = 2\n[species]\nA = { diffusion = 1 }\n[parameters]\n"
EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_examples_read_back_from_their_own_text(path):
    model = bz.load(path)
    assert read_toml(model.to_toml())._system == model._system


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("k\u00a0=\u00a02", {"k": 2}),
        ("\u2003k = 2\u200b", {"k": 2}),
        ("k = 1e−3", {"k": 0.001}),
        ("k = –2", {"k": -2}),
        ("k = “1 µM” # the “usual” one, isn't it", {"k": "1 µM"}),
        ("k = ‘1 µM’", {"k": "1 µM"}),
        ("Γ = 2\nk₁ = 'Γ'", {"Γ": 2, "k₁": "Γ"}),
        ("k = 1_000", {"k": 1000}),
        ("k = 2 # " + "." * 80, {"k": 2}),
    ],
)
def test_pasted_text(line, expected):
    assert read_toml(HEAD + line).parameters == expected


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_strings_are_left_alone(quotes):
    title = "“Γ = 2” − # " + "a." * 30
    assert read_toml(f"title = {quotes}{title}{quotes}\n{HEAD}")._system.title == title


def test_a_long_list_of_decimals_is_no_dotted_key():
    with pytest.raises(bz.ModelError, match="expected a number"):
        read_toml(HEAD + f"k = {[0.5] * 50}")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("k = 0,5", "decimal point"),
        ("k = 1 000", "thousands separator"),
        ("k = .5", "digit on both sides"),
        ("k = [1., 2]", "digit on both sides"),
        ("k = 1 uM", "double quotes"),
        ("k = 2 * j", "double quotes"),
        ("k = True", "lower case"),
        ("k = 1\nk = 2", "given twice"),
        ("k = { a = 1,\nb = 2 }", "on one line"),
        ("k: 1", "key = value"),
        ("// a remark", "start a comment with #"),
        ('k = "1 uM\n', "close each string"),
        ("[reactions]\n[reactions]", "double brackets"),
    ],
)
def test_a_slip_gets_its_line_and_a_remedy(line, words):
    with pytest.raises(bz.ModelError, match=r"line [67]") as caught:
        read_toml(HEAD + line + "\n")
    assert words in str(caught.value)


PAST = {
    "lists": ("k = " + "[" * 100_000, "nested"),
    "tables": ("k = " + "{a=" * 100_000, "nested"),
    "dotted key": ("a." * 100_000 + "a = 1", "nested"),
    "dotted key in braces": ("k = {" + '"?".' * 100_000 + "a = 1}", "nested"),
    "digits": ("k = " + "9" * 100_000, "thousands of digits"),
    "hexadecimal digits": ("k = 0x" + "f" * 100_000 + "\n[run]\ntime = 'k'", "finite"),
    "quotes": ('µ = "' + '\\"' * 100_000, "not valid TOML"),
    "items": ("k = [" + "1," * 500_000 + "]", "limit of 500,000"),
    "size": ("#" * limits.MODEL_FILE_BYTES, "limit of 8 MiB"),
}


@pytest.mark.parametrize("case", PAST)
def test_past_a_limit(case):
    with pytest.raises(bz.ModelError, match=PAST[case][1]):
        read_toml(HEAD + PAST[case][0])
