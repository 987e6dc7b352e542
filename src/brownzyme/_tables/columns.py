"""The columns of the tallies, in which a replicate sums what it measures of its own errors.

There is a row for each reaction channel, and a last one for the steps.
"""

WAITING, CONFLICTS, NOISE = range(3)
"""The three errors of a step. New molecules wait for its end before they can meet, two reactions may want one molecule,
and the events of one molecule share its neighbours. The first two are shares of a rate, and the last is the change in
its Fano factor. Each is summed over the events."""

EVENTS = 3
TURNOVER = 4
"""The sum over the events of their partners' rates of loss, times the usual step."""
TAKEN_FROM_AFAR = 5
"""The events that consumed a distant reactant."""
ESTIMATES, ESTIMATED_PROBABILITY = 6, 7
"""The number of times that the local rate was estimated, and the sum of the probabilities of an event that this
gave."""
FINE_RADIUS, COARSE_RADIUS = 8, 9
"""The weighted distances to the farthest neighbour, in the finer and in the coarser estimate of the audit."""

COMPARED = 10
SIMULATED, REFERENCE, VARIANCE = range(3)
"""From COMPARED on, these three columns repeat for the whole space and for each region, in each period of the run. They
hold the events by the simulated rule or a fine estimate, the events by the reference, and the variance of the
difference."""
PERIOD_ENDS = (1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4, 1.0)
"""These shares of a spatially non-uniform run end its periods, so that an early or a late error is not diluted."""

WEIGHT, LOGARITHM, FIRST_SPHERE = range(3)
FOUND, EXPECTED, RATIO, RATIO_VARIANCE, SPHERE_COLUMNS = range(5)
SITE_PROBES, SPHERES, SHRINKING = 2, 5, 1 / 8
SITE_PROBE_COLUMNS = FIRST_SPHERE + SPHERES * SPHERE_COLUMNS
"""The last columns of a non-uniform run are for the probes of two populations around an anchored reaction. Each has the
summed weight of its probes, and the weighted logarithm of the concentration. Then come the spheres, each with an eighth
of the volume of the one before: the molecules found and expected in it, and their weighted ratio with its variance."""

STEPS, HYBRID_STEPS, DURATION = range(3)
"""The last row holds the number of steps, those of the hybrid scheme among them, and their sum in usual steps."""
