"""The starter, which is the README's model, and every example, at their defaults, against an independent answer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import brownzyme as bz
from validation.references.answers import Answer, Solved, equation, master_equation
from validation.tools.measures import average, count
from validation.tools.trials import Trial, edited, main

ROOT = Path(__file__).parents[2]


def _trial(
    model: bz.Model,
    replicates: int,
    *regional: str,
    reference: Callable[[bz.Model], Answer] | None = None,
    early: float = 0.1,
) -> Trial:
    """Return a trial of each species that changes: early, when a wrong rate shows most, and over the whole run."""
    changing = {name for reaction in model._system.reactions for name in reaction.change}
    names = [*(name for name in model.species if name in changing), *regional]
    measures = [measure for name in names for measure in (count(name, early), average(name))]
    return Trial(model, reference or partial(master_equation, replicates=4 * replicates), measures, replicates)


def _example(name: str) -> bz.Model:
    return bz.load(ROOT / "examples" / name)


EXAMPLES = {
    "starter": _trial(bz.load(ROOT / "src/brownzyme/_cli/starter.toml"), 16, "S@pole", reference=equation),
    "circadian.toml": _trial(_example("circadian.toml"), 16),
    "enzyme.toml": _trial(_example("enzyme.toml"), 32),
    "explicit-enzyme.toml": _trial(_example("explicit-enzyme.toml"), 16),
    # The dark species are compared once they exist, in the shorter run of the tests too.
    "frap.toml": _trial(
        _example("frap.toml"), 16, "Free@spot", "Bound@spot", reference=partial(Solved, coordinates="r"), early=0.6
    ),
    # One gene and a few mRNAs under a Hill law are too noisy for an equation of means, so the answer is ssa's. It
    # leaves out the mRNA's 4.5 s of diffusion to the membrane, R^2 / 6 D. Beside a life of 600 s, that is under 1% of
    # the mRNA in the cytoplasm, and the feedback makes it less in the protein. The nuclear mRNA is not compared.
    "gene.toml": _trial(_example("gene.toml"), 16, "Protein@nucleus"),
    "gradient.toml": _trial(_example("gradient.toml"), 16, "Yp@pole", "Yp@far_half", reference=equation),
    # Noise sets the oscillation's phase, so only its start is compared. `docs/figures/draw.py` compares its period.
    "min.toml": _trial(edited(_example("min.toml"), run={"time": 8, "samples": 41}), 8, reference=equation, early=0.25),
    "polarity.toml": replace(_trial(_example("polarity.toml"), 8, "M@front", reference=equation), may_warn=True),
    "spine.toml": replace(
        _trial(_example("spine.toml"), 16, "Ca@head", "Bound@head", reference=equation), may_warn=True
    ),
    # It names no volume and no time, so these are the options in the manual.
    "switch.ant": _trial(bz.load(ROOT / "examples/switch.ant", molecules=2000, diffusion=5, time="1 min"), 16),
}

if __name__ == "__main__":
    main(EXAMPLES, __doc__)
