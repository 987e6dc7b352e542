"""The motion policy of each population, which says when the engine moves its molecules, and in what way.

Every policy gives the same Brownian motion wherever a reaction or a sample can see it. They differ only in cost.

- ON_DEMAND: no pair needs the population, so a molecule is moved in one go when its position is asked for.
- IN_STEPS: the whole population is moved at the end of a step, or of every n-th if its partners are much faster.
- IN_DOMAINS: each molecule that is far from its partners waits in a protective domain until it leaves that.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.shapes import Shape
from brownzyme._model.system import System
from brownzyme._planning.context import Context
from brownzyme._planning.laws.channels import Channel, surface_of
from brownzyme._planning.tables.rows import Row
from brownzyme._planning.timestep.long_steps import LongSteps
from brownzyme._planning.well_mixed import mixing_times
from brownzyme._tables.populations import IN_DOMAINS, IN_STEPS, ON_DEMAND

FEW_MODIFIERS = 200
"""To move this many molecules for one query costs about as much as to burst the protective domains around it."""
MIXINGS = 10
"""After this many mixing times, exp(-10) of the slowest mode is left, and a molecule may be put anywhere."""
_LONGEST_INTERVAL = 32  # steps between moves, beyond which the moves cost too little to matter
_OF_PARTNER = 0.25  # the largest variance of one move, over that of a partner's step
_OF_LIFETIME, _OF_RUN = 0.05, 1 / 256  # the longest wait if space is non-uniform. Its error is about the first squared
_MOST_SUBSTEPS = 2000  # of a move on a surface, which has by then mixed its molecules


@dataclass(frozen=True)
class Motion:
    """The policies of all populations. Each array has one entry for each."""

    uses_domains: bool
    """Whether the populations that are not moved on demand are moved IN_DOMAINS, or else IN_STEPS."""
    long_steps: LongSteps
    on_demand: NDArray
    update_intervals: NDArray
    """The steps from one move to the next. Pairs are still tested at every step, unless they take long steps."""
    in_blocks: NDArray
    """Whether nearly all its short steps are taken by whole blocks of molecules at once."""
    has_unbounded_domains: NDArray
    """Whether nothing looks for it after the start, so that its protective domains may have any size."""

    @classmethod
    def of(cls, context: Context, step: float, uses_domains: bool, long_steps: LongSteps) -> "Motion":
        may_wait = context.matched and not uses_domains
        intervals = _update_intervals(context, step) if may_wait else np.ones(context.system.populations, int)
        intervals[list(long_steps.populations)] = 1 if uses_domains else long_steps.steps
        return cls(
            uses_domains,
            long_steps,
            _on_demand(context, uses_domains),
            intervals,
            _in_blocks(context.system),
            _never_looked_for(context),
        )

    def at_every_step(self) -> "Motion":
        """Return the policies under which every molecule is moved at every step, as other simulators do."""
        return replace(
            self, on_demand=np.zeros_like(self.on_demand), update_intervals=np.ones_like(self.update_intervals)
        )

    def interval_error(self, system: System, channel: Channel) -> float:
        """Return the relative error of a pair's rate, because one of the two takes n steps' variance at every n-th
        step.

        The rate is concave in the variance of a step, by at most as much as a square root. Half of its second
        derivative is then 1/8, which multiplies the variance of those variances over the steps.
        """
        if len(channel.partners) < 2 or self.long_steps.of(channel) > 1:
            return 0.0
        both = list(channel.partners)
        shares = system.diffusions[both] / system.diffusions[both].sum()
        return float(shares**2 @ (self.update_intervals[both] - 1) / 8)

    def rows(self, context: Context, substeps: NDArray, step: float, steps_per_sample: int) -> list[Row]:
        """Return the fields of each population's table row that say how it moves.

        A block takes a substep ten times as quickly as its molecules would one by one. So a population that is moved on
        demand is kept up to date substep by substep, unless its molecules will have mixed before they are asked for.
        """
        system, forecast = context.system, context.forecast
        shortest = np.minimum(substeps["face"], substeps["edge"]).min(axis=1)
        per_substep = shortest**2 * (1 - 1e-12)
        per_step = 2 * system.diffusions * step
        until_mixed = mixing_variances(system)
        lives = forecast.spans @ (context.turnover.lost * forecast.amounts) / (forecast.means + 1e-300)
        with np.errstate(divide="ignore", invalid="ignore"):
            per_life = 2 * system.diffusions * forecast.duration / lives
            is_asked_for = (per_substep < per_life) & (per_life < np.minimum(until_mixed, per_step * steps_per_sample))
            is_kept_up = self.in_blocks & is_asked_for & (not self.on_demand.all())
            waits = np.where(is_kept_up, (per_substep / per_step).clip(1, 1e9), 0)
            most_substeps = np.minimum(until_mixed / per_substep, _MOST_SUBSTEPS).clip(1)
        is_among_shapes = (system.dimensions == system.space.dimension) & (not system.space.is_bare_box)
        columns = {
            "motion": np.where(self.on_demand, ON_DEMAND, IN_DOMAINS if self.uses_domains else IN_STEPS),
            "rms_step": np.sqrt(per_step),
            "update_interval": np.where(self.on_demand, waits, self.update_intervals).astype(int),
            "shortest_substep": shortest,
            "substep_variance": per_substep,
            "most_substeps": np.where(self.in_blocks & np.isfinite(per_substep), most_substeps, 1).astype(int),
            "mixing_variance": until_mixed,
            "crosses_membranes": system.crosses_membranes & (system.diffusions > 0),
            "takes_substeps_in_blocks": is_among_shapes,
            "only_reflects_at_boxes": is_among_shapes & among_boxes(system),
            "has_unbounded_domains": self.has_unbounded_domains,
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def mixing_variances(system: System) -> NDArray:
    """Return for each population the variance, in µm², of a move after which a molecule may be anywhere."""
    return 2 * MIXINGS * np.where(system.diffusions > 0, system.diffusions, 1.0) * mixing_times(system)


def reactive_boxes(context: Context) -> dict[int, list[Shape]]:
    """Return for the populations in a bare box the boxes around the parts of its wall that they must meet to react."""
    system, space, found = context.system, context.system.space, dict[int, dict[Shape, None]]()
    for channel in (one for one in context.channels if one.is_encounter and space.is_bare_box):
        place, ligands = channel.reaction.place, [one for one in channel.partners if system.dimensions[one] == 3]
        for face in surface_of(system, channel).faces if ligands and place.on else ():
            corners = np.array([space.shape.low, space.shape.high])
            corners[:, face // 2] = corners[face % 2, face // 2]
            # A receptor meets a ligand wherever it lies, but the surface itself reacts only in the reaction's region.
            if channel.adsorbs and place.inside:
                region = space.regions[place.inside].shape
                margin = 2 * (region.roughness + region.tolerance)
                corners = np.array(
                    [np.maximum(corners[0], region.low - margin), np.minimum(corners[1], region.high + margin)]
                )
            if (corners[0] <= corners[1]).all():
                found.setdefault(ligands[0], {})[Shape.box(*corners)] = None
    return {population: list(boxes) for population, boxes in found.items()}


def among_boxes(system: System) -> NDArray:
    """Return which populations meet nothing but the faces of boxes, and pass through none of those."""
    space = system.space
    is_plain = not (space.obstacles or space.sinks or any(space.periodic))
    is_boxed = is_plain and all(compartment.shape.is_box for compartment in space.compartments)
    return is_boxed & ~system.crosses_membranes


def _on_demand(context: Context, uses_domains: bool) -> NDArray:
    """Return which populations no encounter needs, and can be moved over any time in one go."""
    system = context.system
    is_mobile = system.diffusions > 0
    on_demand = ~(is_mobile & system.can_leave)
    in_bare_box = system.space.is_bare_box & (system.dimensions == system.space.dimension)
    # A query moves all of a population that is moved on demand, and beside surfaces it does so one by one.
    is_cheap = in_bare_box & (context.forecast.peaks <= FEW_MODIFIERS) if uses_domains else in_bare_box
    for channel in context.channels:
        if channel.is_encounter:
            on_demand[list(channel.partners)] = False
        for population in channel.queried:
            on_demand[population] &= is_cheap[population] or not is_mobile[population]
    return on_demand


def _in_blocks(system: System) -> NDArray:
    """Return which populations live in a bare round shape, or on the surface of a solid."""
    space = system.space
    is_bare_and_round = bool(space.shape.radius) and len(space.bounds_of(0)) == 1 and not space.absorbs
    surfaces = map(system.surface_of, range(system.populations))
    return np.array([is_bare_and_round if surface is None else not surface.shape.is_mesh for surface in surfaces], bool)


def _never_looked_for(context: Context) -> NDArray:
    """Return which mobile populations are never queried, and have only immobile partners that are never made."""
    system = context.system
    is_made = np.array([species.name in system.timeline.gained for species in system.species_of_populations], bool)
    is_made[[product for channel in context.channels for product in channel.products]] = True
    found = system.diffusions > 0
    for channel in context.channels:
        found[channel.queried] = False
        for own, other in channel.ordered_pairs:
            found[own] &= not (system.diffusions[other] or is_made[other])
    return found


def _update_intervals(context: Context, step: float) -> NDArray:
    """Return how many steps each population may wait between its moves, because all its partners are much faster.

    It is 1 for any that is queried, that adsorbs, that reacts in a region, or that can leave its compartment.
    """
    system, forecast, turnover = context.system, context.forecast, context.turnover
    diffusions = system.diffusions
    most = np.full(system.populations, float(_LONGEST_INTERVAL))
    is_paired = np.zeros(system.populations, bool)
    for channel in context.channels:
        for own, other in channel.ordered_pairs:
            if diffusions[own]:
                most[own] = min(most[own], _OF_PARTNER * diffusions[other] / diffusions[own])
                is_paired[own] = True
        most[[*channel.nearest, *channel.estimated]] = 1
        if channel.adsorbs:
            most[channel.partners] = 1
        if channel.reaction.place.confined:
            most[[*channel.partners, *channel.products]] = 1

    timeline = system.timeline
    seen_in_regions = {name.partition("@")[0] for name in timeline.watched if "@" in name}
    seen_in_regions |= {name for action in timeline.actions if action.place.confined for name in action.changed}
    starts_in_part = (forecast.amounts[0] > 0) & (forecast.pattern.occupied < system.measures * (1 - 1e-9))
    for one in np.flatnonzero(is_paired & (most >= 2)):
        if starts_in_part[one] or system.can_leave[one] or system.species_of_populations[one].name in seen_in_regions:
            most[one] = 1
        elif forecast.nonuniform[one] or seen_in_regions:
            rate = forecast.mean(np.maximum(turnover.lost[:, one], turnover.made[:, one]), forecast.amounts[:, one])
            wait = min(_OF_LIFETIME / max(rate, 1e-300), _OF_RUN * forecast.duration)
            most[one] = min(most[one], wait / step)
    return np.where(is_paired, most.clip(1), 1).astype(int)
