"""Limits on input. Each is far above real use, and is listed in docs/model-file.md."""

from brownzyme._errors import ModelError

FILE_BYTES = 32 * 2**20
EXPRESSION_CHARACTERS = 100_000
EXPRESSION_DEPTH = 100
EXPRESSION_NODES = 50_000
SPECIES = 5_000
PARAMETERS = 100_000
REACTIONS = 20_000
REGIONS = 100
STOICHIOMETRY = 1_000
MOLECULES = 1_000_000_000
SAMPLES = 10_000_000
STEPS = 10**15


def check(amount: float, limit: int, what: str, remedy: str = "") -> None:
    if amount > limit:
        raise ModelError(f"{amount:.4g} {what} is beyond the limit of {limit:,}" + (f"; {remedy}" if remedy else ""))
