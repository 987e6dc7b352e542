"""Opens a model file of any format."""

import os

from brownzyme._errors import ModelError, printable
from brownzyme._formats.text import read_text
from brownzyme._formats.toml import read_toml
from brownzyme._model.model import Model


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model file."""
    try:
        return read_toml(read_text(path))
    except ModelError as error:
        raise ModelError("\n".join(f"{printable(path)}: {line}" for line in str(error).splitlines())) from None
