"""Opens thinning intervals: integrates the variables, bounds the time-dependent factors, and finds the next jump."""

import math

import numpy as np

from brownzyme._compiled.exports import exported
from brownzyme._compiled.expressions.instructions import Instruction
from brownzyme._compiled.expressions.intervals import enclose
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Table
from brownzyme._timeline.formulas import value_of
from brownzyme._timeline.state import MOST_USES, TimelineState, factor_slot, set_time

_TOLERANCE = 1e-6  # of a variable's size, for the error of one interval
_FLOOR = 1e-3  # Below this share of its largest size so far, a variable's error is not taken as a share of itself.
_NARROWEST = 1e-13  # of the time, for an interval
_MOST_NARROW = 1_000_000  # After so many such intervals in one replicate, its variables are given up.
_ENCLOSURES, _POINTS = 400, 32  # If so many enclosures do not settle a search, this many points must.
_UNSEEN = 1e-3  # A forcing may pass its values at the ends of a step by this share unnoticed.


@inlined
def bounds_of(timeline: TimelineState, program: Table[Instruction], start: int) -> tuple[float, float]:
    """Return a lower and an upper bound on a formula, over the times for which the slots were last bounded."""
    first = timeline.slots.first_varying
    return enclose(program, start, timeline.values, timeline.lows, timeline.highs, first, timeline.stack)


@kernel
def _bound_slots(timeline: TimelineState, first: float, last: float) -> None:
    """Give the slots of the variables and of the time their bounds between two times within the interval."""
    interval, slots = timeline.interval, timeline.slots
    u = ((first + last) / 2 - interval.begun) / interval.span
    r = (last - first) / 2 / interval.span
    for slot in range(slots.first_varying, slots.time):
        c = timeline.cubics[slot]
        middle = c[0] + u * (c[1] + u * (c[2] + u * c[3]))
        slope = c[1] + u * (2 * c[2] + 3 * u * c[3])
        change = r * (abs(slope) + r * (abs(c[2] + 3 * u * c[3]) + r * abs(c[3])))
        timeline.lows[slot] = middle - change
        timeline.highs[slot] = middle + change
    timeline.lows[slots.time], timeline.highs[slots.time] = first, last


@kernel
def _value_at(timeline: TimelineState, start: int, time: float) -> float:
    set_time(timeline, time)
    return value_of(timeline, start)


@exported
def time_factor_at(timeline: TimelineState, factor: int, time: float) -> float:
    """Return the value of a time-dependent factor at a time within the interval."""
    if not timeline.interval.varies:
        return timeline.highs[factor_slot(timeline, factor)]
    timeline.interval.uses += 1
    return _value_at(timeline, timeline.time_factors[factor], time)


@inlined
def _has_middle(first: float, last: float) -> bool:
    """Return whether a float lies between two times."""
    return first < (first + last) / 2 < last and last - first > 1e-200


@kernel
def _first_outside(timeline: TimelineState, start: int, low: float, high: float, first: float, last: float) -> float:
    """Return the first time after `first` and up to `last` at which a formula leaves a range, or infinity."""
    time, width, enclosures = first, last - first, 0
    while time < last:
        ahead = min(max(time + width, np.nextafter(time, math.inf)), last)
        enclosures += 1
        if enclosures > _ENCLOSURES:
            ahead = min(max(time + (last - first) / _POINTS, ahead), last)
        elif _has_middle(time, ahead):
            _bound_slots(timeline, time, ahead)
            least, most = bounds_of(timeline, timeline.program, start)
            if not (low <= least and most <= high):
                width = (ahead - time) / 2
                continue
        if not low <= _value_at(timeline, start, ahead) <= high:
            while _has_middle(time, ahead):
                middle = (time + ahead) / 2
                time, ahead = (middle, ahead) if low <= _value_at(timeline, start, middle) <= high else (time, middle)
            return ahead
        time, width = ahead, 2 * (ahead - time)
    return math.inf


@kernel
def _first_jump(timeline: TimelineState, of_switches: bool, first: float, last: float) -> float:
    """Return when the first of the switches, or else of the conditions, leaves its present value, or infinity."""
    found, conditions = math.inf, timeline.slots.conditions
    for jump in range(conditions if of_switches else 0, timeline.jumps.size if of_switches else conditions):
        value = timeline.jump_values[jump]
        if not math.isnan(value):
            found = min(found, _first_outside(timeline, timeline.jumps[jump], value, value, first, min(last, found)))
    return found


@exported
def next_switch(timeline: TimelineState, first: float, last: float) -> float:
    """Return the time of the first switch from the present values on, or infinity if none comes up to `last`."""
    _hold_still(timeline)
    found = _first_jump(timeline, True, first, last)
    set_time(timeline, min(found, last))
    return found


@exported
def next_condition(timeline: TimelineState, first: float, last: float) -> float:
    """Return when the first condition changes its value along the cubics, or infinity. The slots are left there."""
    found = _first_jump(timeline, False, first, last)
    set_time(timeline, min(found, last))
    return found


@exported
def hidden_pulse(timeline: TimelineState, first: float, last: float) -> float:
    """Return a time at which a forcing is far from its values at both ends of a step, or infinity."""
    found = math.inf
    for start in timeline.forcings:
        one = _value_at(timeline, start, first)
        other = _value_at(timeline, start, last)
        slack = abs(one - other) + _UNSEEN * max(abs(one), abs(other))
        low, high = min(one, other) - slack, max(one, other) + slack
        _bound_slots(timeline, first, last)
        least, most = bounds_of(timeline, timeline.program, start)
        if math.isfinite(slack) and (least < low or most > high):
            # The tallest part is looked for first, since a far tail would tell a solver nothing.
            for share in (0.5, 1e-2, 1e-6, 0.0):
                under, over = (share * max(low - least, 0.0), share * max(most - high, 0.0)) if share else (0.0, 0.0)
                time = _first_outside(timeline, start, low - under, high + over, first, last)
                if time < last:
                    found = min(found, time)
                    break
    return found


@exported
def is_action_due(timeline: TimelineState) -> bool:
    """Return whether an action's time has come, or a condition has changed either way."""
    is_due = timeline.interval.now >= timeline.interval.alarm
    for jump in range(timeline.slots.conditions):
        is_due = is_due or value_of(timeline, timeline.jumps[jump]) != timeline.jump_values[jump]
    return is_due


@kernel
def _hold_still(timeline: TimelineState) -> None:
    """Begin cubics that stay at the present values, and note the values of the switches."""
    interval, slots = timeline.interval, timeline.slots
    interval.begun, interval.span = interval.now, 1.0
    for slot in range(slots.first_varying, slots.time):
        cubic = timeline.cubics[slot]
        cubic[0] = timeline.values[slot]
        cubic[1] = cubic[2] = cubic[3] = 0.0
    for jump in range(slots.conditions, timeline.jumps.size):
        timeline.jump_values[jump] = value_of(timeline, timeline.jumps[jump])


@kernel
def _integrate(timeline: TimelineState, last: float) -> float:
    """Advance the cubics to a time by Bogacki and Shampine's method (1989), and return its error over the allowed
    one."""
    interval, k, first = timeline.interval, timeline.slopes, timeline.slots.first_integrated
    h, error = last - interval.now, 0.0
    for stage in range(4):
        for i in range(timeline.rates.size):
            slope = 0.0
            if stage == 3:
                slope = (2 * k[0, i] + 3 * k[1, i] + 4 * k[2, i]) / 9
            elif stage > 0:
                slope = (0.25 + 0.25 * stage) * k[stage - 1, i]
            timeline.values[first + i] = timeline.cubics[first + i, 0] + h * slope
        timeline.values[timeline.slots.time] = last if stage == 3 else interval.now + h * (0.0, 0.5, 0.75)[stage]
        for i in range(timeline.rates.size):
            k[stage, i] = value_of(timeline, timeline.rates[i])
    for i in range(timeline.rates.size):
        cubic, end = timeline.cubics[first + i], timeline.values[first + i]
        rise = end - cubic[0]
        k[4, i] = max(k[4, i], abs(cubic[0]))
        cubic[1] = h * k[0, i]
        cubic[2] = 3 * rise - h * (2 * k[0, i] + k[3, i])
        cubic[3] = h * (k[0, i] + k[3, i]) - 2 * rise
        own = abs(h * (-5 * k[0, i] + 6 * k[1, i] + 8 * k[2, i] - 9 * k[3, i]) / 72)
        own /= _TOLERANCE * max(abs(cubic[0]), abs(end), _FLOOR * k[4, i], 1e-300)
        error = max(error, own) if math.isfinite(own) else math.inf
    interval.span = max(h, 1e-300)
    return error


@kernel
def _bound_time_factors(timeline: TimelineState, last: float, is_constant: bool) -> bool:
    """Bound each factor up to a time, and return whether all the bounds are finite.

    If the interval `is_constant`, nothing varies or it is too short for anything to, and the bounds are the values.
    """
    are_finite = True
    _bound_slots(timeline, timeline.interval.now, last)
    set_time(timeline, timeline.interval.now)
    for factor in range(timeline.time_factors.size):
        slot, start = factor_slot(timeline, factor), timeline.time_factors[factor]
        value = timeline.values[slot] = value_of(timeline, start)
        low, high = (value, value) if is_constant else bounds_of(timeline, timeline.program, start)
        timeline.lows[slot] = min(low, value)
        timeline.highs[slot] = max(high, value)
        are_finite = are_finite and (math.isfinite(high - low) or not math.isfinite(value))
    return are_finite


@exported
def open_interval(timeline: TimelineState) -> None:
    """Open an interval from the present values. It ends at the first float at which a switch or a condition jumps."""
    interval = timeline.interval
    now, narrowest = interval.now, _NARROWEST * max(interval.now, 1e-3 * interval.end)
    if interval.uses > MOST_USES:
        interval.width = min(interval.width, 2 * (now - interval.begun))
    interval.until = limit = min(interval.alarm, interval.end)
    interval.is_closed = False
    interval.uses = 0
    _hold_still(timeline)
    if not interval.varies or now >= interval.end:
        _bound_time_factors(timeline, now, True)
        return
    width = max(interval.width, narrowest)
    while True:
        ahead = min(now + width, limit)
        switch = _first_jump(timeline, True, now, ahead)
        last = np.nextafter(switch, -math.inf) if switch <= ahead else ahead
        error, is_narrowest = _integrate(timeline, last), width <= narrowest
        if error <= 1 or is_narrowest:
            pulse = math.inf if is_narrowest or not timeline.rates.size else hidden_pulse(timeline, now, last)
            if pulse > last and (_bound_time_factors(timeline, last, is_narrowest) or is_narrowest):
                break
            width = pulse - now if pulse <= last else (last - now) / 2
        else:
            width = (last - now) * max(0.8 * error ** (-1 / 3), 0.1)
        width = max(width, narrowest)
    interval.narrow += error > 1
    interval.broken = interval.narrow > _MOST_NARROW or not math.isfinite(error)
    grown = (last - now) * min(0.8 * max(error, 1e-9) ** (-1 / 3), 2.0)
    interval.width = max(grown, width) if min(switch, limit) < now + width else grown
    interval.until = min(_first_jump(timeline, False, now, min(switch, ahead)), switch, ahead)
    set_time(timeline, now)
