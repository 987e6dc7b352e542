"""When each command runs, and the times of our samples and actions that follow from that."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from brownzyme._errors import ModelError, quote
from brownzyme._formats.smoldyn.geometry.layout import Table, tidy
from brownzyme._formats.smoldyn.syntax.config import Config, Order, Timing
from brownzyme._formats.smoldyn.syntax.units import TIME
from brownzyme._formats.smoldyn.syntax.words import Words
from brownzyme._model import limits
from brownzyme._model.geometry.shapes import Floats, Integers

FINAL = 2
"""The first of the queues that run after the end."""
_TICKS = 1000  # in a step. What must follow something else at one step comes a tick later
_MOST_LISTED = 1000  # actions for one command
_USUAL_SAMPLES, _FEW_SAMPLES = 101, 1001


def read_timings(words: Words, index: int) -> list[Timing]:
    """Return when a command runs: during the run, and once more at its end if it is then still waiting.

    Smoldyn has one queue for the commands that count steps, and one for those that are given times. The first goes
    first in each step. Each is in the order of the steps or times that its commands are waiting for.
    """
    code = words.word("the timing")
    if code not in ("A", "B", "E", "e", "N", "n", "I", "j", "&", "a", "b", "@", "i", "x"):
        raise ModelError(f"{quote(code)} is no timing; use one of b, a, @, i, x, e, n, & and j")
    found = _by_time(code, words, index) if code in "ab@ix" else _by_steps(code, words, index)
    return [timing for timing in found if timing.steps]


def _at_the_end(config: Config, queue: int, waits_for: float, index: int) -> Timing:
    return Timing(range(config.last, config.last + 1), (FINAL + queue, waits_for, index))


def _by_steps(code: str, words: Words, index: int) -> list[Timing]:
    config = words.config
    nominal = math.floor((words.config.stated_stop - words.config.start) / words.config.step + 0.5)
    if code == "B":
        return [Timing(range(1), (0, -2.0, index))]
    first, end, interval = (nominal + 1, nominal + 1, 1) if code == "A" else (0, nominal, 1)
    if code in "Ij&":
        first = end = words.whole("the first step")
    if code in "Ij":
        end = max(words.whole("the last step"), first)
    if code in "IjNn":
        interval = words.whole("the interval", 1)
    steps = range(first, min(end, config.last) + 1, interval)
    waiting = first + len(steps) * interval
    return [Timing(steps, (0, -1.0, index)), *[_at_the_end(config, 0, waiting, index)] * (waiting <= end)]


def _by_time(code: str, words: Words, index: int) -> list[Timing]:
    config, last = words.config, words.config.last
    on = config.start - config.step if code == "b" else config.stated_stop + config.step
    on = on if code in "ab" else words.number("the time", TIME)
    on, first = max(on, config.start) if code in "ix" else on, config.step_at(on)
    order = 1, round((on - config.start) / config.step - first, 6), index
    span = min(words.number("the end", TIME), config.times["time_stop"]) - on if code in "ix" else 0.0
    gap = words.number("the interval", TIME, 1e-300) if code in "ix" else config.step
    factor = words.number("the factor", least=1) if code == "x" else 1.0
    if first > last:
        return [_at_the_end(config, 1, round((on - config.start) / config.step, 6), index)] * (on > config.stated_stop)
    if factor > 1:
        return [Timing(tuple(dict.fromkeys(_growing(config, on, on + span, gap, factor))), order)]
    steps = max(gap / config.step, 1.0)
    count = math.floor(max(span / (steps * config.step), 0) * (1 + 1e-12) + 1e-9) + 1
    if count <= 1 or abs(steps - round(steps)) < 1e-9 * steps:
        stride = round(steps) if count > 1 else 1
        return [Timing(range(first, min(first + count * stride, last + 1), stride), order)]
    limits.check(count, limits.LISTED_SAMPLES, "repeats between Smoldyn's steps", "use a multiple of time_step")
    return [Timing(tuple(min(config.step_at(on + n * gap), last) for n in range(count)), order, steps)]


def _growing(config: Config, time: float, end: float, gap: float, factor: float) -> Iterator[int]:
    for count in range(limits.LISTED_SAMPLES + 2):
        limits.check(count, limits.LISTED_SAMPLES, "repeats")
        yield min(config.step_at(time), config.last)
        time, gap = time + max(gap, config.step), gap * factor
        if time > end + 1e-9 * config.step:
            return


def as_array(steps: range | Sequence[int]) -> Integers:
    return np.arange(steps.start, steps.stop, steps.step) if isinstance(steps, range) else np.array(steps, np.int64)


class Schedule:
    """A sample comes after the actions of its time. So an action that Smoldyn runs after an observer comes later."""

    def __init__(self, config: Config, acting: Sequence[Timing], looking: Sequence[Timing], end: float | None) -> None:
        """Place the actions and the samples. `end` is the length of the run, if that is no whole number of steps."""
        self._config, self._step, self._last = config, config.step, config.last
        self.end = self._last * self._step if end is None else end
        self._lags: dict[Order, int] = {}
        self.ticks: dict[Order, Integers] = {}
        """The ticks of each observer's samples."""
        shared = np.unique(np.concatenate([[-1], *(as_array(timing.steps) for timing in acting)]))
        acted = np.zeros(shared.size, np.int64)
        seen = np.zeros(shared.size, np.int64)
        orders = {t.order for t in acting}
        for timing in sorted({*acting, *looking}, key=lambda timing: timing.order):
            steps = as_array(timing.steps)
            rows = np.minimum(np.searchsorted(shared, steps), shared.size - 1)
            rows = np.where(shared[rows] == steps, rows, 0)
            if timing.order in orders:
                acted[rows] = self._lags[timing.order] = int(np.maximum(acted, seen)[rows].max(initial=0))
                limits.check(self._lags[timing.order], _TICKS // 2, "turns between observing and acting at one time")
            else:
                self.ticks[timing.order] = steps * _TICKS + acted[rows]
                seen[rows] = acted[rows] + 1
        self._latest = max([self._last * _TICKS, *(t.steps[-1] * _TICKS + self._lags[t.order] for t in acting)])

    def seconds(self, ticks: Integers | int) -> Floats:
        steps, lags = np.divmod(ticks, _TICKS)
        return np.where(steps == self._last, self.end, steps * self._step) + lags * (self._step / _TICKS)

    def action_times(self, timing: Timing) -> list[Table]:
        """Return the keys that time one action, or several."""
        steps, lag = timing.steps, self._lags[timing.order]
        times = [tidy(float(self.seconds(step * _TICKS + lag))) for step in steps[:: max(len(steps) - 1, 1)]]
        if len(steps) > 1 and (isinstance(steps, range) or (timing.interval and len(steps) > _MOST_LISTED)):
            interval = steps.step if isinstance(steps, range) else timing.interval
            if timing.interval:
                self._config.note("a change that repeats between Smoldyn's steps may come up to one of them early")
            until = tidy(times[0] + (len(steps) - 1) * interval * self._step)
            ends = until + interval * self._step <= self.seconds(self._latest) * (1 + 1e-9)
            return [{"time": times[0], "every": tidy(interval * self._step)} | ({"until": until} if ends else {})]
        return [{"time": tidy(float(self.seconds(step * _TICKS + lag)))} for step in steps]

    def run_table(self) -> Table:
        """Return the table [run]. Even samples are faster, and are taken if they are not many more than are needed."""
        duration = tidy(float(self.seconds(self._latest)))
        ticks = np.unique(np.concatenate([[0, self._latest], *self.ticks.values()]))
        intervals = self._latest // int(np.gcd.reduce(ticks))
        even = self.end == self._last * self._step or ticks.size == 2
        if even and (intervals < max(2 * ticks.size, _FEW_SAMPLES) or ticks.size > limits.LISTED_SAMPLES):
            more = min(math.ceil((_USUAL_SAMPLES - 1) / intervals), max(self._last // intervals, 1))
            return {"time": duration, "samples": intervals * more + 1}
        limits.check(ticks.size, limits.LISTED_SAMPLES, "uneven times at which commands observe", "run them less often")
        return {"times": [*map(tidy, self.seconds(ticks).tolist())]}
