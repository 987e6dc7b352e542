"""Gives a running replicate the steps and the wider fits that it asks for."""

import numpy as np
from numpy.typing import NDArray

from brownzyme._diagnostics.downstream import downstream
from brownzyme._engines.particles.engine import ParticleEngine, compile_kernels
from brownzyme._engines.particles.state.clock import INVALID_RATE, NEEDS_OTHER_STEP, NEEDS_REFIT, PAUSED
from brownzyme._errors import ModelError, StepTooLong
from brownzyme._findings import Finding
from brownzyme._model import limits
from brownzyme._planning.forecast.forecast import MOST_OVERRUNS, WIDENING, Widening
from brownzyme._planning.laws.channels import label
from brownzyme._planning.tables.cache import TableCache, Tuning
from brownzyme._timeline.tables import TimelinePrograms

_OVERSHOOT = 1.5  # times the top of a range: a count that jumps so far was capped for a noticeable part of its step
_DENSEST = WIDENING**MOST_OVERRUNS


class StepController:
    def __init__(self, fits: TableCache, counts: NDArray, threads: int, events: bool = False) -> None:
        self.fits, self.tuning, self.notes = fits, fits.first, list[Finding]()
        self._fitted = fits.fitted(fits.first)
        compile_kernels(self._fitted.tables)
        self.programs = TimelinePrograms(fits.mechanism.system, in_regions=True)
        self.engine = ParticleEngine(self._fitted.tables, counts, threads, events, self.programs.new_line())
        self.tune(fits.first)

    @property
    def steps_per_sample(self) -> int:
        """Return the number of steps of the present length between two samples."""
        return round(self.fits.mechanism.design.schedule.steps_per_sample * 2.0**self.tuning.halvings)

    @property
    def tally_shape(self) -> tuple[int, int]:
        return self.fits.fitted(self.fits.first).tables.tally_shape

    @property
    def step(self) -> float:
        return self._fitted.step

    @property
    def elapsed(self) -> float:
        return int(self.engine.clock.step) * self._fitted.step

    def tune(self, tuning: Tuning, running: bool = False) -> None:
        """Give the engine other tables. If it is `running`, its settled state goes on at the new step."""
        fitted = self.fits.fitted(tuning)
        self.engine.use_tables(fitted.tables, (tuning.halvings - self.tuning.halvings) * running)
        self.tuning, self._fitted = tuning, fitted

    def run(self) -> int:
        """Go on until the kernel needs something other than tables. Raises ModelError if none can be made."""
        clock, progress, control = self.engine.clock, self.engine.progress, self.engine.control
        while (status := self.engine.run()) in (NEEDS_REFIT, NEEDS_OTHER_STEP):
            # The next replicate needs the first tables again.
            progress.replicates = progress.replicate + 1
            widening, halvings, _ = self.tuning
            if status == NEEDS_REFIT:
                self._retune(self._widen(widening), halvings, halvings)
            elif control.halvings < 0 and progress.until % 2:
                control.halvings = 0  # the next stop would fall within a doubled step
            else:
                finest = int(
                    np.log2(limits.STEPS / max(clock.step + self.steps_per_sample * (self.engine.samples + 1), 1))
                )
                self._retune(widening, halvings + min(int(control.halvings), max(finest, 0)), halvings)
                control.halvings = 0
            if self.engine.logged:
                return PAUSED
        if status == INVALID_RATE:
            raise self.invalid_rate(int(self.engine.propensities.state.invalid_law))
        return status

    def invalid_rate(self, channel: int) -> ModelError:
        mechanism = self.fits.mechanism
        reaction = mechanism.channels[mechanism.order[channel]].reaction
        return ModelError(f"the rate of {label(reaction)} is negative or not finite")

    def _retune(self, widening: Widening, halvings: int, present: int) -> None:
        """Tune to wider ranges, and shorten the step if their larger radii would not fit the space."""
        tries = (
            range(halvings, max(halvings, present) + 8) if self.fits.mechanism.design.schedule.adaptive else [halvings]
        )
        for tried in tries:
            try:
                return self.tune(Tuning(widening, tried, self.tuning.squeeze), running=True)
            except StepTooLong:
                if tried == tries[-1]:
                    raise

    def _widen(self, widening: Widening) -> Widening:
        engine, mechanism = self.engine, self.fits.mechanism
        stores, ceilings = engine.stores, self._fitted.tables.populations["fitted_to"]
        wider = widening.after(
            stores["has_left_range"], engine.is_out_of_range(stores["count"]), bool(engine.signals.site_overfull)
        )
        wider = wider.holding(engine.propensities.out_of_range).following(stores["range_doublings"])
        engine.propensities.out_of_range[:] = np.nan
        for population in np.flatnonzero(stores["has_left_range"]).tolist():
            name = mechanism.system.species_of_populations[population].name
            if stores["count"][population] > _OVERSHOOT * ceilings[population] + 10:
                remedy = "give a shorter step with --step"
                message = (
                    f"within one time step, {name} rose to {stores['count'][population]:,} molecules, but the rate "
                    f"laws that read it had been prepared for only {ceilings[population]:,.0f}. Their rates were "
                    f"capped during that step; {remedy}"
                )
                moved = downstream(mechanism.system, [name])
                self.notes.append(Finding("sudden_rise", message, species=moved, remedy=remedy, context=name))
            if widening.overruns[population] < wider.overruns[population] == MOST_OVERRUNS:
                for channel in mechanism.channels:
                    if channel.change.get(population, 0) > 0 and any(
                        population in estimate.populations for estimate in channel.estimates
                    ):
                        raise ModelError(
                            f"{label(channel.reaction)} makes {name} accumulate faster than it can diffuse away"
                        )
                remedy = "spread its source over a region of the real size, or write those laws as elementary steps"
                message = (
                    f"in some places {name} is over {_DENSEST:g} times as concentrated as predicted. The rate laws "
                    f"that read it do not rise any further there, so their rates may be too low; {remedy}"
                )
                moved = downstream(mechanism.system, [name])
                self.notes.append(Finding("capped_law", message, species=moved, remedy=remedy, context=name))
        return wider

    def take_notes(self) -> list[Finding]:
        notes, self.notes = self.notes, []
        return notes
