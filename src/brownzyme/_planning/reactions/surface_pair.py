"""Two molecules on a surface or in a sheet, which react when they are within a disc around each other.

In two dimensions no fixed radius gives a fixed rate constant. The depletion zone around a molecule never stops growing,
so the rate of a fixed disc falls as 1 / ln(t). The radius b therefore grows with the age of the pair, which is that of
its younger molecule, in such a way that the rate constant stays k (µm²/s):

    1 / k = R(b / s) / (2 D) + W(age)

- D is the summed diffusion coefficient (µm²/s). s = sqrt(2 D dt) is the rms step of the separation along one axis (µm).
- R is the dimensionless resistance of a disc that is tested once in each step (`diffusion/plane.py`). It is s² / (π b²)
  for a small disc. For a large one it falls as -ln(b / s) / π, and becomes negative.
- W is the Green's function of the separation at zero distance, integrated over the pair's age (s/µm²). It is the sum
  over the earlier tests of dt (p(t) - 1 / area), where p(t) is the probability density that two molecules return to
  each other after the time t. So the code calls it the sum of returns. It grows as ln(age / dt) / (4π D), until the
  pair has explored the whole surface.

This module tabulates W by age, and finds the largest b, to which the search for pairs must reach. The kernel in
`_engines/particles/reactions/surface_pair.py` never solves for b. It puts each pair's own separation in place of b,
which gives the k that this separation needs, and the pair reacts if its k is larger. The kernel also allows for the rim
and the curvature of the surface, and for a k that changes in time.

There is one exception. A binding with a fixed k whose exact reverse is in the model keeps detailed balance against that
reverse. Its equilibrium is exact only with one radius for all pairs, so W is then taken at the usual age.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import corner_factor, disc_factor, patch_area
from brownzyme._planning.context import Context
from brownzyme._planning.diffusion.correlations import lagging_share, network_shares
from brownzyme._planning.diffusion.plane import disc_radius, disc_resistance
from brownzyme._planning.diffusion.returns import equivalent_box, sum_over_steps, summed_until
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.reactions.kind import ROUNDING, EncounterRow
from brownzyme._planning.reactions.pair import SHORT_STEP_RADIUS, SMALL_BESIDE_SPACING, SMALL_BESIDE_WIDTH, Pair
from brownzyme._tables.encounters import AGE_STEPS, LARGEST_CORRECTION, SURFACE_PAIR

_NEARLY_ALL = 16  # times the usual age. Only about one pair in ten thousand is older
_VERY_SHORT = 1e-6  # the share of an age, or of a step, at which a radius is that of any shorter step
_SMALL_DISC = 2.0  # times the rms step. A radius up to this is never capped


@dataclass(frozen=True, kw_only=True)
class SurfacePair(Pair):
    KIND = SURFACE_PAIR

    usual_age: float
    """In seconds: the one age that has the mean W of all pairs. It is used where a pair's own age cannot be."""
    oldest_age: float
    """Beyond this age, the radius grows no further."""
    affordable_radius: float
    """Nor does it grow beyond this, once the pair is 16 times as old as usual. So rare a pair then reacts too slowly,
    but the cost of the search for pairs stays linear in the molecules."""
    refilled_share: float
    """The share by which the rate would be too high, because its products turn into its reactants again nearby."""
    lagged_share: float
    """The share by which it would be too low, because the constant was higher while the depletion zone formed."""
    uncertainty: float
    """The relative error that may remain if the constant changes, in time or at the edge of a region."""
    segregation: float
    """The share by which feedback through the densities moves the rate. That is real, and is not corrected."""

    @classmethod
    def of(cls, context: Context, pair: Pair) -> "SurfacePair":
        """Return the surface pair with the populations of another, and with the ages that the forecast expects."""
        system, forecast, both = context.system, context.forecast, list(pair.populations)
        events = sum(channel.rates for channel in pair.channels)

        # Molecules that are born at the rate u have ages whose geometric mean is exp(-γ) / u, with Euler's γ.
        run_age = forecast.duration + forecast.moment.time
        age_at_events = forecast.mean(forecast.times, events) + forecast.moment.time or run_age
        births = forecast.mean(context.turnover.made[:, both].sum(axis=1), events)
        age = 1 / (math.exp(np.euler_gamma) * births + 1 / age_at_events)
        stay = _stay_in_region(context, pair)
        # Pairs that enter the region have no depletion zone yet. That is taken to change ln(age) by up to a half.
        edge_error = pair.usual_constant / (4 * math.pi * pair.diffusion) * age / (age + stay) / 2
        oldest = min(run_age, stay)

        box = equivalent_box(system, max(both, key=lambda one: system.measures[one]))
        if pair.box.sites and pair.box.sides == box.sides:
            box = pair.box
        refilled, segregation = 0.0, 0.0
        if np.any(events):
            refilled, segregation = network_shares(system, context.channels, forecast, pair.channels)
        lagged, lag_error = lagging_share(system, forecast, pair.channels, box, births, oldest)
        highest_density = max((forecast.peaks[both] / system.measures[both]).max(), 1e-300)
        return cls(
            **pair.common_fields(box=box),
            usual_age=min(age, stay),
            oldest_age=oldest,
            affordable_radius=min(SMALL_BESIDE_SPACING / math.sqrt(highest_density), SMALL_BESIDE_WIDTH * pair.width),
            refilled_share=float(np.clip(refilled, -LARGEST_CORRECTION, LARGEST_CORRECTION)),
            lagged_share=float(np.clip(lagged, -LARGEST_CORRECTION, LARGEST_CORRECTION)),
            uncertainty=edge_error + lag_error,
            segregation=segregation,
        )

    # The sum of returns W, and the radius.

    def returns_by_tests(self, step: float) -> tuple[NDArray, NDArray]:
        """Return numbers of tests, which are ages in steps, and W at each."""
        times, weights = sum_over_steps(step, max(self.box.sides) ** 2 / self.diffusion)
        sums = np.cumsum(weights * self.box.excess(self.diffusion * times))
        return np.append(1.0, summed_until(times, step)), np.append(0.0, sums)

    def returns_at(self, age: float, step: float) -> float:
        """Return W at an age in seconds."""
        tests, sums = self.returns_by_tests(step)
        return float(np.interp(math.log(max(age / step, 1)), np.log(tests), sums))

    def most_returns(self, constant: float, step: float) -> float:
        """Return the W at which the radius stops growing, because of the pair's age or because of the search's cost."""
        radius_in_steps = max(self.affordable_radius / self.rms_step(step), _SMALL_DISC)
        affordable = 1 / constant - disc_resistance(radius_in_steps) / (2 * self.diffusion)
        for_nearly_all = self.returns_at(_NEARLY_ALL * self.usual_age, step)
        return min(self.returns_at(self.oldest_age, step), max(for_nearly_all, affordable))

    def radius_for(self, constant: float, step: float, returns: float) -> float:
        """Return the b that solves R(b / s) = 2D (1 / k - W)."""
        return self.rms_step(step) * disc_radius(2 * self.diffusion * (1 / constant - returns)) if constant else 0.0

    def contact_radius(self, constant: float) -> float:
        """Return the radius at the usual age, in the limit of short steps."""
        # At short steps the tested radius exceeds this by 0.58 s. Taking off all of s keeps a slow pair's at 0.
        step = _VERY_SHORT * self.usual_age
        return max(self.radius_for(constant, step, self.returns_at(self.usual_age, step)) - self.rms_step(step), 0.0)

    def tested_distance(self, step: float) -> float:
        """Return the largest radius that any pair can have on a plane, away from its rim."""
        if not self.covered_constant:
            return 0.0
        corrections = (max(-self.refilled_share, 0.0) + self.lagged_share) / (self.usual_constant or 1.0)
        return self.radius_for(
            self.covered_constant, step, self.most_returns(self.covered_constant, step) + corrections
        )

    def enclosed(self, radius: float) -> float:
        return math.pi * radius**2

    def reserved_constant(self) -> float:
        """Return the constant k = D, beyond which the radius grows exponentially with k / D."""
        return self.diffusion

    # The limits on the step.

    def attainable(self, radius: float, step: float) -> float:
        """Return at least the radius of an old pair, which no step shrinks."""
        return max(radius, SHORT_STEP_RADIUS * self.tested_distance(_VERY_SHORT * step))

    def shortest_useful_step(self, keeps_detailed_balance: bool) -> float:
        """Return the step at which s = b if it keeps detailed balance. With s < b, it parts and binds at nearly every
        step."""
        if not keeps_detailed_balance:
            return super().shortest_useful_step(keeps_detailed_balance)
        return self.contact_radius(self.usual_constant) ** 2 / (2 * self.diffusion)

    # The corrections, and the errors that remain.

    def box_terms(self, context: Context, step: float) -> tuple[float, float]:
        """Return no correction for the size of the surface, which is a part of W, and the transient in s/µm².

        The radius is solved for one pair, in a depletion zone much wider than the disc. Third molecules then add
        (k / 4πD)² to the rate, and the disc's own size adds (k / 4πD) b² / (2 D t). Far beyond that, diffusion limits
        the constant to about 4πD.
        """
        limit, usual = 4 * math.pi * self.diffusion, self.usual_constant
        small = usual / limit + self.contact_radius(usual) ** 2 / (2 * self.diffusion * self.usual_age)
        return 0.0, small / (1 + small) / limit + self.uncertainty / (usual or 1.0)

    def return_weights(self, times: NDArray, weights: NDArray) -> NDArray:
        surviving = np.exp(-times / (math.exp(np.euler_gamma) * self.usual_age))
        return weights * self.box.excess(self.diffusion * times).clip(0) * surviving

    def segregation_error(self, keeps_detailed_balance: bool) -> float:
        """Return 0 if it keeps detailed balance, since its equilibrium is then exact."""
        return 0.0 if keeps_detailed_balance else abs(self.segregation) / (1 - min(self.segregation, 0.0))

    def transient_error(self, constant: float, turnover: float) -> float:
        squared = super().transient_error(constant, turnover) ** 2
        return squared / (1 + squared) * constant / (4 * math.pi * self.diffusion)

    def initial_excess(self, constants: NDArray, ages: NDArray, step: float, keeps_detailed_balance: bool) -> NDArray:
        """Return no excess unless it keeps detailed balance, since its radius otherwise follows its age."""
        both = zip(constants, ages, strict=True)
        return np.array(
            [self._fixed_disc_excess(k, age, step) if keeps_detailed_balance and k else 0.0 for k, age in both]
        )

    def _fixed_disc_excess(self, constant: float, time: float, step: float) -> float:
        """Return the share of surplus events up to a time, for a disc that has the radius of the usual age.

        It lacks the returns that are still to come, and the mean of W so far is its value at t / e. But it takes no
        more molecules than diffuse over its rim.
        """
        missing = self.returns_at(self.usual_age, step) - self.returns_at(time / math.e, step)
        swept = math.pi * self.diffusion * time
        most = 1 + (4 * self.contact_radius(constant) * math.sqrt(swept) + swept) / (constant * time)
        return max(1 / max(1 - constant * missing, 1 / most) - 1, 0.0)

    def reversal_excess(self, step: float) -> float:
        radius = self.radius_for(self.covered_constant, step, self.returns_at(self.usual_age, step))
        return self.enclosed(radius) / (self.covered_constant * step) - 1

    # The description and the table.

    def method_details(self, keeps_detailed_balance: bool) -> str:
        disc = ", within a disc" if keeps_detailed_balance else ", within a disc that grows with the pair's age"
        return super().method_details(keeps_detailed_balance) + disc

    def further_corrections(self, step: float) -> dict[str, float]:
        return {"returns": self.usual_constant * self.returns_at(self.usual_age, step)}

    def radii(self, channel: Channel, step: float, keeps_detailed_balance: bool) -> dict[str, float]:
        return Pair.radii(self._as_simulated(keeps_detailed_balance), channel, step, keeps_detailed_balance)

    def _as_simulated(self, keeps_detailed_balance: bool) -> "SurfacePair":
        """Return the pair with its radius fixed at that of the usual age, if it keeps detailed balance.

        The step is chosen before that is known, and so allows for the radius of the oldest pair in any case.
        """
        if not keeps_detailed_balance:
            return self
        return replace(self, oldest_age=self.usual_age, refilled_share=0.0, lagged_share=0.0)

    def row(self, context: Context, step: float, keeps_detailed_balance: bool) -> EncounterRow:
        system, pair = context.system, self._as_simulated(keeps_detailed_balance)
        surface = system.surface_of(sorted(self.populations, key=lambda one: system.measures[one])[1])

        # The kernel uses the surface's real area within the separation in place of π b², so it reaches farther at a
        # rim.
        enlargement = disc_factor(surface) if surface else corner_factor(system.space, False)
        radius = pair.tested_distance(step) * (1 + ROUNDING) * enlargement
        if context.forecast.moment.time and not keeps_detailed_balance:
            # A run that goes on from another may find the depletion zones of a larger constant.
            radius /= math.sqrt(1 - LARGEST_CORRECTION)
        distance = self.search_distance(context, min(radius, self.width / 2), rounding=0.0)

        # A share x of the rate is corrected by adding x / k, in s/µm², to W.
        refill = pair.refilled_share / (self.usual_constant or 1.0)
        lag = pair.lagged_share / (self.usual_constant or 1.0)
        most = pair.most_returns(self.covered_constant or 1.0, step)
        tests, sums = self.returns_by_tests(step)
        log_tests = np.arange(2 + int(AGE_STEPS * math.log(max(pair.oldest_age / step, 1)))) / AGE_STEPS
        by_age = np.interp(log_tests, np.log(tests), sums).clip(max=most) + lag
        details = {
            "usual_returns": min(self.returns_at(self.usual_age, step), most) + lag - refill,
            "refill": refill,
            "follows_time_factors": not any(channel.estimates for channel in self.channels),
        }
        return EncounterRow(
            self.common_row(context, step, distance, dimension=2) | self.site_on_shared_face(context),
            details,
            patch_area(surface, distance) if surface else self.enclosed(distance),
            by_age=[] if keeps_detailed_balance else by_age.tolist(),
        )


def _stay_in_region(context: Context, pair: Pair) -> float:
    """Return the seconds until a pair diffuses out of its reaction's region, and so loses its depletion zone."""
    site_diffusion = pair.diffusion * pair.first_share * (1 - pair.first_share)
    regions = [context.system.space.regions.get(channel.reaction.place.inside or "") for channel in pair.channels]
    if not (site_diffusion and all(region and region.membrane is None for region in regions)):
        return math.inf
    return float(max(region.shape.width for region in regions if region) ** 2 / (4 * math.pi * site_diffusion))
