"""Limits on input. Each is far above real use, and is listed in docs/reference/model-file.md."""

from brownzyme._errors import ModelError

FILE_BYTES = 32 * 2**20
EXPRESSION_CHARACTERS = 100_000
EXPRESSION_DEPTH = 100
EXPRESSION_NODES = 50_000
SPECIES = 5_000
PARAMETERS = 100_000
REACTIONS = 20_000
REGIONS = 100
TRIANGLES = 5_000_000
MESH_FILE_BYTES = 1_500_000_000
VOXELS, LABELS = 500_000_000, 65_536
PERIODIC_IMAGES = 125
"""The most copies of a compartment that reach into the space through its periodic walls."""
POINTS = 50_000
"""The most corners of a polygon, and the most points in all the lists of a model."""
ACTIONS = 10_000
HAPPENINGS = 100_000
"""The most times that actions may happen in one replicate."""
BURST, BURST_SHARE = 10_000, 1e-3
"""So many actions within this share of a run are taken to go on for ever."""
STOICHIOMETRY = 1_000
MOLECULES = 1_000_000_000
AMOUNT = 1e40
"""The most molecules of one species in any model. Only the ODE takes more than MOLECULES."""
SAMPLES = 10_000_000
LISTED_SAMPLES = 100_000
STEPS = 10**15
MODEL_FILE_BYTES = 8 * 2**20
MODEL_FILE_ITEMS = 500_000
MODEL_NODES = 2_000_000
MACROS, MACRO_DEPTH, INCLUDE_DEPTH = 1_000, 10, 20
"""These, and those down to OUTPUT_FILES, are for Smoldyn's files."""
EXPANDED_CHARACTERS = 100_000_000
INCLUDE_CHARACTERS = 20_000
"""Each reading of a file counts for this many characters, besides its text."""
SURFACES, PANELS, ROUND_PANELS = 1_000, 1_000_000, 10_000
COMMANDS, BINS, OUTPUT_FILES = 10_000, 10_000_000, 100_000
OUTPUT_BYTES = 20_000_000_000
"""The most bytes in all the files that the commands of a Smoldyn file write in one study."""
LINKED_INTERMEDIATES = 8
DIAGRAMS = 200
"""The product, over linked intermediates and their free form, of the number of steps that leave each."""
BRANCH_TERMS = 16
"""How many times longer a reduced law's denominator may grow when an enzyme's branches are put over one."""


def check(amount: float, limit: int, what: str, remedy: str = "") -> None:
    if amount > limit:
        shown = f"{amount:,.0f}" if amount < 1e12 else f"{amount:.4g}"
        raise ModelError(f"{shown} {what} is beyond the limit of {limit:,}" + (f"; {remedy}" if remedy else ""))
