"""A file as people save it gives the clean file's model."""

import codecs

import pytest

import brownzyme as bz
from brownzyme._model import limits
from brownzyme._model.text import read_text

TEXT = """\
# Größe in µm
[space]
size = "2 µm"

[species]
A = { diffusion = "3 µm²/s", concentration = "1 µM" }
"""
SAVED = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "big-endian with a mark": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "two marks": codecs.BOM_UTF8 + TEXT.encode("utf-8-sig"),
    "in a code fence": f"```toml\n{TEXT}```\n".encode(),
    "windows": TEXT.replace("\n", "\r\n").encode(),
    "old mac": TEXT.replace("\n", "\r").encode(),
    "no last line end": TEXT.strip().encode(),
    "end-of-file mark": TEXT.encode() + b"\x1a",
    "one legacy comment": "# café\n".encode("cp1252") + TEXT.encode(),
    "a legacy comment after Unicode": TEXT.encode().rstrip() + " # café\n".encode("cp1252"),
    "japanese comment": "# 酵素の表\n".encode("shift_jis") + TEXT.encode(),
}


def load(folder, data, name="model.toml"):
    (folder / name).write_bytes(data)
    return bz.load(folder / name)


@pytest.mark.parametrize("how", SAVED)
def test_encodings_and_line_ends(tmp_path, how):
    assert load(tmp_path, SAVED[how]) == load(tmp_path, TEXT.encode())


@pytest.mark.parametrize("name", ["MODEL.TOML", "model.toml.txt", "model", "my model (1).toml"])
def test_file_names(tmp_path, name):
    assert load(tmp_path, TEXT.encode(), name).volume == 8


@pytest.mark.parametrize(("words", "encoding"), [("Фермент", "cp1251"), ("酶促反应", "gbk"), ("酵素の表", "cp932")])
def test_a_comment_in_any_code_page_changes_nothing(tmp_path, words, encoding):
    assert load(tmp_path, f"# {words}\n".encode(encoding) + TEXT.encode()) == load(tmp_path, TEXT.encode())


def test_a_byte_that_is_no_character_is_refused_outside_comments(tmp_path):
    with pytest.raises(bz.ModelError, match=r"line 1 .* save the file as UTF-8"):
        load(tmp_path, b'title = "\x81"\n' + TEXT.encode())


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize(
    ("name", "encoding"), [("Größe", "ISO-8859-1"), ("αβ", "ISO-8859-7"), ("酵素、表", "Shift_JIS")]
)
def test_a_declared_encoding(tmp_path, name, encoding, saved_again):
    text = f'<?xml version="1.0" encoding="{encoding}"?>\n<a name="{name}"/>'
    (tmp_path / "a.xml").write_bytes(text.encode("utf-8" if saved_again else encoding))
    assert read_text(tmp_path / "a.xml") == text


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (b"PK\x03\x04\x00\x00 some archive", "not a text file"),
        (SAVED["utf-16"][:99], "not valid TOML"),
    ],
)
def test_what_is_no_model(tmp_path, data, words):
    with pytest.raises(bz.ModelError, match=words):
        load(tmp_path, data)


@pytest.mark.parametrize("name", ["missing.toml", ".", "a\0b"])
def test_what_cannot_be_read(tmp_path, name):
    with pytest.raises(bz.ModelError, match="cannot read the file"):
        bz.load(tmp_path / name)


def test_a_file_past_the_limit(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(bz.ModelError, match="limit of 32 MiB"):
        bz.load(tmp_path / "huge.toml")
