"""Follows the time, the variables, the drives and the conditions of one replicate, in windows.

Within a window the molecules that anything watches do not change. Each variable is then a cubic in time, each drive
has a bound, and no condition turns. An engine thins its events by those bounds, which is exact, and opens a new window
whenever one ends or a watched count changes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.intervals import enclose
from brownzyme._compiled.layout import record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.program import run_program

_TOLERANCE = 1e-6  # of a variable's size, for the error of one window
_FLOOR = 1e-3  # of the largest size so far, below which a variable's error is not taken as a share of itself
_NARROWEST = 1e-13  # of the time, for a window
_MOST_NARROW = 1_000_000  # such windows in one replicate, before its variables are given up
_BOXES, _POINTS = 400, 32  # enclosures in one search. If they do not settle it, so many points must
_UNSEEN = 1e-3  # of a forcing: by so much it may pass its values at the ends of a step unnoticed
MOST_USES = 64
"""Of a window's bounds. It is then opened again and narrower, so that a distant peak wastes few proposals."""

# Times are in seconds.
STATE = record(
    now="f8",
    until="f8",  # the end of the window
    begun="f8",  # the cubics run over `span` from here
    span="f8",
    width="f8",  # of the next window to try
    alarm="f8",  # the next action whose time is known
    end="f8",  # no window reaches further
    uses="i8",
    narrow="i8",  # windows that were too narrow to meet the tolerance
    wide="i8",  # the first slot that has a cubic
    moving="i8",  # the first slot of a variable with a rate
    clock="i8",  # the slot of the time. The drives follow it
    triggers="i8",
    active="?",  # whether the model has a timeline
    smooth="?",  # whether anything varies within a window
    stale="?",  # whether the window has been left, so that `values` alone is the state
    broken="?",  # whether a variable could not be followed
)


class Line(NamedTuple):
    """The slots are the concentrations of the kinds and in regions, the variables, the time and the drives."""

    state: NDArray
    program: NDArray
    rates: NDArray
    """This and the next three hold where programs start."""
    drives: NDArray
    turns: NDArray
    """The conditions, and then the switches: the comparisons and roundings of the time, at which a formula may jump."""
    forcings: NDArray
    """The formulas of the time that a solver could step over."""
    watched: NDArray
    """By slot, as the next four are."""
    values: NDArray
    lows: NDArray
    highs: NDArray
    curves: NDArray
    """Coefficients, in the share of the span."""
    present: NDArray
    """The value of each turn."""
    slopes: NDArray
    """By stage and variable with a rate. The last row is its largest size so far."""
    stack: NDArray


@inlined
def evaluate(line: Line, start: int) -> float:
    return run_program(line.program, start, line.values, line.stack)


@inlined
def bounds(line: Line, program: NDArray, start: int) -> tuple[float, float]:
    """Of a program, over the times that were last given to `widen`."""
    return enclose(program, start, line.values, line.lows, line.highs, line.state[0].wide, line.stack)


@kernel
def place(line: Line, time: float) -> None:
    """Give the slots their values at a time within the window."""
    state = line.state[0]
    u = (time - state.begun) / state.span
    for slot in range(state.wide, state.clock):
        c = line.curves[slot]
        line.values[slot] = c[0] + u * (c[1] + u * (c[2] + u * c[3]))
    line.values[state.clock] = time


@kernel
def widen(line: Line, first: float, last: float) -> None:
    """Give the slots their bounds between two times within the window."""
    state = line.state[0]
    u, r = ((first + last) / 2 - state.begun) / state.span, (last - first) / 2 / state.span
    for slot in range(state.wide, state.clock):
        c = line.curves[slot]
        middle, slope = c[0] + u * (c[1] + u * (c[2] + u * c[3])), c[1] + u * (2 * c[2] + 3 * u * c[3])
        reach = r * (abs(slope) + r * (abs(c[2] + 3 * u * c[3]) + r * abs(c[3])))
        line.lows[slot], line.highs[slot] = middle - reach, middle + reach
    line.lows[state.clock], line.highs[state.clock] = first, last


@kernel
def value_at(line: Line, start: int, time: float) -> float:
    place(line, time)
    return evaluate(line, start)


@kernel
def drive_at(line: Line, drive: int, time: float) -> float:
    state = line.state[0]
    if not state.smooth:
        return line.highs[state.clock + 1 + drive]
    state.uses += 1
    return value_at(line, line.drives[drive], time)


@kernel
def fill_drives(line: Line) -> None:
    """From the other slots."""
    for drive in range(line.drives.size):
        line.values[line.state[0].clock + 1 + drive] = evaluate(line, line.drives[drive])


@inlined
def _has_middle(first: float, last: float) -> bool:
    return first < (first + last) / 2 < last and last - first > 1e-200


@kernel
def _first_outside(line: Line, start: int, low: float, high: float, first: float, last: float) -> float:
    """The first time after `first` and up to `last` at which a program leaves a range, or infinity."""
    time, width, boxes = first, last - first, 0
    while time < last:
        ahead, boxes = min(max(time + width, np.nextafter(time, math.inf)), last), boxes + 1
        if boxes > _BOXES:
            ahead = min(max(time + (last - first) / _POINTS, ahead), last)
        elif _has_middle(time, ahead):
            widen(line, time, ahead)
            least, most = bounds(line, line.program, start)
            if not (low <= least and most <= high):
                width = (ahead - time) / 2
                continue
        if not low <= value_at(line, start, ahead) <= high:
            while _has_middle(time, ahead):
                middle = (time + ahead) / 2
                time, ahead = (middle, ahead) if low <= value_at(line, start, middle) <= high else (time, middle)
            return ahead
        time, width = ahead, 2 * (ahead - time)
    return math.inf


@kernel
def first_turn(line: Line, switches: bool, first: float, last: float) -> float:
    """When the first of the switches, or else of the conditions, leaves its present value."""
    found, triggers = math.inf, line.state[0].triggers
    for turn in range(triggers if switches else 0, line.turns.size if switches else triggers):
        value = line.present[turn]
        if not math.isnan(value):
            found = min(found, _first_outside(line, line.turns[turn], value, value, first, min(last, found)))
    return found


@kernel
def hidden_pulse(line: Line, first: float, last: float) -> float:
    """A time at which a forcing is far from its values at both ends of a step, or infinity."""
    found = math.inf
    for start in line.forcings:
        one, other = value_at(line, start, first), value_at(line, start, last)
        slack = abs(one - other) + _UNSEEN * max(abs(one), abs(other))
        low, high = min(one, other) - slack, max(one, other) + slack
        widen(line, first, last)
        least, most = bounds(line, line.program, start)
        if math.isfinite(slack) and (least < low or most > high):
            # The tallest part is looked for first, since a far tail would tell a solver nothing.
            for share in (0.5, 1e-2, 1e-6, 0.0):
                under, over = (share * max(low - least, 0.0), share * max(most - high, 0.0)) if share else (0.0, 0.0)
                time = _first_outside(line, start, low - under, high + over, first, last)
                if time < last:
                    found = min(found, time)
                    break
    return found


@kernel
def hold(line: Line, time: float) -> None:
    """Leave the window at a time within it."""
    state = line.state[0]
    if not state.stale:
        state.now, state.stale = min(max(time, state.now), state.until), True
        place(line, state.now)


@kernel
def is_due(line: Line) -> bool:
    """Whether an action's time has come, or a condition has turned either way."""
    due = line.state[0].now >= line.state[0].alarm
    for turn in range(line.state[0].triggers):
        due = due or evaluate(line, line.turns[turn]) != line.present[turn]
    return due


@kernel
def freeze(line: Line) -> None:
    """Begin cubics that stand still at the present values, and note the switches."""
    state = line.state[0]
    state.begun, state.span = state.now, 1.0
    for slot in range(state.wide, state.clock):
        curve = line.curves[slot]
        curve[0], curve[1], curve[2], curve[3] = line.values[slot], 0.0, 0.0, 0.0
    for turn in range(state.triggers, line.turns.size):
        line.present[turn] = evaluate(line, line.turns[turn])


@kernel
def _integrate(line: Line, last: float) -> float:
    """Fit the cubics up to `last` by Bogacki and Shampine's method (1989). Returns the error over what is allowed."""
    state, k, size = line.state[0], line.slopes, line.rates.size
    h, error = last - state.now, 0.0
    for stage in range(4):
        for i in range(size):
            rise = (2 * k[0, i] + 3 * k[1, i] + 4 * k[2, i]) / 9 if stage == 3 else 0.0
            rise = (0.25 + 0.25 * stage) * k[stage - 1, i] if 0 < stage < 3 else rise
            line.values[state.moving + i] = line.curves[state.moving + i, 0] + h * rise
        line.values[state.clock] = last if stage == 3 else state.now + h * (0.0, 0.5, 0.75)[stage]
        for i in range(size):
            k[stage, i] = evaluate(line, line.rates[i])
    for i in range(size):
        curve, end = line.curves[state.moving + i], line.values[state.moving + i]
        rise, k[4, i] = end - curve[0], max(k[4, i], abs(curve[0]))
        curve[1], curve[2] = h * k[0, i], 3 * rise - h * (2 * k[0, i] + k[3, i])
        curve[3] = h * (k[0, i] + k[3, i]) - 2 * rise
        wrong = abs(h * (-5 * k[0, i] + 6 * k[1, i] + 8 * k[2, i] - 9 * k[3, i]) / 72)
        wrong /= _TOLERANCE * max(abs(curve[0]), abs(end), _FLOOR * k[4, i], 1e-300)
        error = max(error, wrong) if math.isfinite(wrong) else math.inf
    state.span = max(h, 1e-300)
    return error


@kernel
def _bound_drives(line: Line, last: float, exactly: bool) -> bool:
    """Returns whether all the bounds are finite. If `exactly`, the window is too short for anything to vary."""
    state, finite = line.state[0], True
    widen(line, state.now, last)
    place(line, state.now)
    for drive in range(line.drives.size):
        slot = state.clock + 1 + drive
        value = line.values[slot] = evaluate(line, line.drives[drive])
        low, high = (value, value) if exactly else bounds(line, line.program, line.drives[drive])
        line.lows[slot], line.highs[slot] = min(low, value), max(high, value)
        finite = finite and (math.isfinite(high - low) or not math.isfinite(value))
    return finite


@kernel
def open_window(line: Line) -> None:
    """From the present values. A window ends at the first float at which a switch or a condition has turned."""
    state = line.state[0]
    now, narrowest = state.now, _NARROWEST * max(state.now, 1e-3 * state.end)
    if state.uses > MOST_USES:
        state.width = min(state.width, 2 * (now - state.begun))
    state.until, state.stale, state.uses = min(state.alarm, state.end), False, 0
    freeze(line)
    if not state.smooth or now >= state.end:
        _bound_drives(line, now, True)
        return
    limit, width = state.until, max(state.width, narrowest)
    while True:
        ahead = min(now + width, limit)
        switch = first_turn(line, True, now, ahead)
        last = np.nextafter(switch, -math.inf) if switch <= ahead else ahead
        error, narrow = _integrate(line, last), width <= narrowest
        if error <= 1 or narrow:
            pulse = math.inf if narrow or not line.rates.size else hidden_pulse(line, now, last)
            if pulse > last and (_bound_drives(line, last, narrow) or narrow):
                break
            width = pulse - now if pulse <= last else (last - now) / 2
        else:
            width = (last - now) * max(0.8 * error ** (-1 / 3), 0.1)
        width = max(width, narrowest)
    state.narrow += error > 1
    state.broken = state.narrow > _MOST_NARROW or not math.isfinite(error)
    grown = (last - now) * min(0.8 * max(error, 1e-9) ** (-1 / 3), 2.0)
    state.width = max(grown, width) if min(switch, limit) < now + width else grown
    state.until = min(first_turn(line, False, now, min(switch, ahead)), switch, ahead)
    place(line, now)
