"""Decides which actions happen, and in what order. The rules are those of SBML's events."""

import heapq
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._model import limits
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System
from brownzyme._model.timeline import Action
from brownzyme._timeline.access import MoleculeAccess, Random
from brownzyme._timeline.formulas import evaluate
from brownzyme._timeline.state import TimelineState
from brownzyme._timeline.tables import TimelinePrograms

_DIGITS, _ROUNDING = 9, 1e-14  # of a time that is taken for a decimal, and the share by which sums may miss it
_WHOLE = 1e-9  # an amount this near to a whole number is that number

Pending = tuple[float, int, list[float] | None]
"""The time, the action, and its values if they have been worked out."""


class ActionError(ModelError):
    """An action that cannot be carried out, in any replicate that comes to it."""


@dataclass(frozen=True)
class Moment:
    """The state of a timeline, in numbers that JSON keeps. The default is the start of a model."""

    time: float = 0.0
    variables: Mapping[str, float] = field(default_factory=dict)
    """The variables that differ from their starts."""
    repeats: Sequence[int] = ()
    """For each action, how many of its times have passed."""
    truths: Sequence[float] = ()
    """Whether each condition held. Without these, each is taken as it stands."""
    pending: Sequence[Pending] = ()
    happened: int = 0

    @classmethod
    def after(cls, earlier: System, later: System, time: float, variables: Mapping[str, float]) -> "Moment":
        """Return the moment at which `later` goes on from a run of `earlier`.

        A variable that it starts otherwise, or that is not among `variables`, takes its new start.
        """
        starts = {v.name: v.start for v in earlier.timeline.variables if v.name in variables}
        known = earlier.timeline.actions
        kept = {v.name: variables[v.name] for v in later.timeline.variables if starts.get(v.name) == v.start}
        # An action at this very time has happened, if the earlier model had it.
        seen = {(action.name, action.time, action.every) for action in known}
        repeats = [times_passed(a, time, (a.name, a.time, a.every) in seen) for a in later.timeline.actions]
        return cls(time, kept, repeats)

    def changed(self, earlier: System, later: System, given: Collection[str]) -> "Moment":
        """Return the same moment in a model with other values. The variables that are `given` take their new starts."""
        before, actions = earlier.timeline.actions, later.timeline.actions
        if [one.name for one in before] != [one.name for one in actions]:
            raise ModelError("with these values the model has other actions; start a new simulation")
        repeats = [times_passed(action, self.time) for action in actions]
        return replace(self, variables={n: x for n, x in self.variables.items() if n not in given}, repeats=repeats)


def tidy_time(time: float) -> float:
    """Return a time without its rounding, so that the third of every 0.1 s is at 0.3 s.

    A time that is no short decimal is made a rounding early, so that its sample comes after it.
    """
    short = float(f"{time:.{_DIGITS}g}")
    return short if abs(short - time) <= _ROUNDING * time else time * (1 - _ROUNDING)


def time_of(action: Action, repeat: int) -> float:
    """Return the time of an action's n-th repeat, or infinity if it has none."""
    if action.time is None or (repeat and action.every is None):
        return math.inf
    time = tidy_time(action.time + repeat * (action.every or 0.0))
    return time if action.until is None or time <= action.until * (1 + _ROUNDING) else math.inf


def times_passed(action: Action, time: float, inclusive: bool = True) -> int:
    if action.time is None:
        return 0
    last = time if action.until is None else min(time, action.until)
    count = max(int(min((last - action.time) / action.every, 1e15)) - 1, 0) if action.every else 0
    while count < 1e14 and (time_of(action, count) <= time if inclusive else time_of(action, count) < time):
        count += 1
    return count


def check_timetable(system: System, moment: Moment, end: float) -> None:
    actions = system.timeline.actions
    due = sum(times_passed(action, end) - times_passed(action, moment.time, False) for action in actions)
    limits.check(due, limits.HAPPENINGS, "timed actions in one run", "repeat them less often, or use a law in time")


class Scheduler:
    """The actions of one replicate. `key` seeds its choices, and `end` is the end of the run."""

    def __init__(
        self, programs: TimelinePrograms, line: TimelineState, moment: Moment, key: Sequence[int], end: float
    ) -> None:
        self.programs, self.line, self.state = programs, line, line.interval
        self._key = [int(word) for word in key]
        self._actions, self._span = programs.system.timeline.actions, end - moment.time
        self._repeats = list(moment.repeats) or [0] * len(self._actions)
        self._pending = list(moment.pending)
        self._times = sorted(
            (time_of(action, self._repeats[index]), index) for index, action in enumerate(self._actions)
        )
        """A heap of each action's next time, and its index."""
        self._conditional = [index for index, one in enumerate(programs.actions) if one.trigger >= 0]
        self._fresh, self._happened, self._before = not moment.truths, moment.happened, moment.happened
        self._burst, self._generator = (moment.time, moment.happened), list[Random]()
        self.log: list[tuple[float, int]] = []
        """The time and index of each action that has happened."""
        variables = programs.system.timeline.variables
        line.values[programs.variables] = [moment.variables.get(v.name, v.start) for v in variables]
        line.values[programs.clock] = moment.time
        line.jump_values[: len(moment.truths)] = moment.truths
        line.slopes[:] = 0
        state = self.state
        state.now, state.end, state.width = moment.time, end, self._span
        state.alarm = self._next_alarm()
        state.uses, state.narrow, state.is_closed, state.broken = 0, 0, True, False

    @property
    def variables(self) -> NDArray:
        return self.line.values[self.programs.variables]

    @property
    def next_timed(self) -> float:
        return self._times[0][0] if self._times else math.inf

    @property
    def moment(self) -> Moment:
        """Return the present moment. It is valid once the engine has left its interval."""
        return self.moment_in(self.line)

    def moment_in(self, line: TimelineState) -> Moment:
        """Return the moment with the time and the values of a line, which may be a copy of its own."""
        names = self.programs.system.timeline.names
        values = line.values[self.programs.variables].tolist()
        variables = dict(zip(names, values, strict=True))
        truths = [] if self._fresh else line.jump_values[: self.programs.triggers].tolist()
        now = Moment(float(line.interval.now), variables, list(self._repeats), truths, list(self._pending))
        return replace(now, happened=self._happened)

    def _next_alarm(self) -> float:
        return min([self.next_timed, *(time for time, _, _ in self._pending)])

    def _value(self, start: int) -> float:
        return evaluate(self.line, start)

    def _random(self) -> Random:
        """Return a generator that depends only on the count of actions, so that a stopped run need keep no more."""
        if not self._generator:
            self._generator.append(np.random.default_rng([*self._key, self._happened]))
        return self._generator[0]

    def holding(self, body: MoleculeAccess) -> list[Action]:
        """Return the actions whose conditions hold now."""
        body.read(self.line.values)
        triggers = (programs.trigger for programs in self.programs.actions)
        return [
            one for one, i in zip(self._actions, triggers, strict=True) if i >= 0 and self._value(self.line.jumps[i])
        ]

    def act(self, body: MoleculeAccess) -> list[Action]:
        """Carry out all that is due now, and all that it sets off. Returns what happened."""
        state, now, done = self.state, float(self.state.now), []
        if state.broken:
            raise ModelError(f"a variable has no finite value, or changes too abruptly to follow, at t = {now:.4g} s")
        body.read(self.line.values)
        timed = []
        while self.next_timed <= now:
            timed.append(heapq.heappop(self._times)[1])
        for index in sorted(timed):
            self._repeats[index] += 1
            heapq.heappush(self._times, (time_of(self._actions[index], self._repeats[index]), index))
            self._trigger(index, now)
        self._watch(now)
        while due := [one for one in self._pending if one[0] <= now]:
            chosen = self._most_urgent(due)
            self._pending.remove(chosen)
            _, index, values = chosen
            self._carry_out(self._actions[index], values or self._values(index), body, now)
            self._count(index, now)
            done.append(self._actions[index])
            body.read(self.line.values)
            self._watch(now)
        state.alarm = self._next_alarm()
        return done

    def _values(self, index: int) -> list[float]:
        return [self._value(start) for start in self.programs.actions[index].values]

    def _trigger(self, index: int, now: float) -> None:
        action, start = self._actions[index], self.programs.actions[index].delay
        delay = self._value(start) if start >= 0 else 0.0
        if not delay >= 0:
            raise ActionError(f"{_label(action)}: its delay is {delay:.4g} s at t = {now:.4g} s; it must be 0 or more")
        time = max(tidy_time(now + delay), now) if delay else now
        self._pending.append((time, index, self._values(index) if action.early_values and _is_apart(action) else None))

    def _watch(self, now: float) -> None:
        line = self.line
        for index in self._conditional:
            action, trigger = self._actions[index], self.programs.actions[index].trigger
            truth = self._value(line.jumps[trigger])
            was = truth and not (action.at_start and now == 0) if self._fresh else line.jump_values[trigger]
            line.jump_values[trigger] = truth
            if truth and not was:
                self._trigger(index, now)
            elif was and not truth and not action.persistent:
                self._pending = [one for one in self._pending if one[1] != index]
        self._fresh = False

    def _most_urgent(self, due: list[Pending]) -> Pending:
        """Return the action of the highest priority.

        Chance decides a tie, and those without one come last, in order.
        """
        ranked = [one for one in due if self.programs.actions[one[1]].priority >= 0]
        if len(ranked) < 2:
            return (ranked or due)[0]
        priorities = np.nan_to_num([self._value(self.programs.actions[one[1]].priority) for one in ranked], nan=-np.inf)
        best = np.flatnonzero(priorities == priorities.max())
        return ranked[best[self._random().integers(best.size) if best.size > 1 else 0]]

    def _count(self, index: int, now: float) -> None:
        self.log.append((now, index))
        self._happened = self._happened + 1
        self._generator = []
        label = _label(self._actions[index])
        if now > self._burst[0] + limits.BURST_SHARE * self._span:
            self._burst = now, self._happened
        if self._happened - self._burst[1] > limits.BURST:
            raise ActionError(
                f"{label}: over {limits.BURST:,} actions happen at about t = {now:.4g} s, so they seem to set each "
                "other off for ever; leave a gap between their conditions, or give one a delay"
            )
        if self._happened - self._before > limits.HAPPENINGS:
            raise ActionError(f"{label}: by t = {now:.4g} s the run is past the limit of {limits.HAPPENINGS:,} actions")

    def _carry_out(self, action: Action, values: list[float], body: MoleculeAccess, now: float) -> None:
        share, *amounts = values
        if not 0 <= share <= 1:
            raise ActionError(f"{_label(action)}: its share is {share:.4g} at t = {now:.4g} s; it must be from 0 to 1")
        if action.moves:
            body.move(action.moves, share, action.place, self._random())
        for order, ((name, _), value) in enumerate(zip((*action.adds, *action.sets), amounts, strict=True)):
            if name in self.programs.slots:
                self.line.values[self.programs.slots[name]] = value
                continue
            amount = self._molecules(action, name, value, body, now)
            present = body.total(name)
            if order < len(action.adds):
                body.add(name, amount, action.place, self._random())
            elif amount > present:
                body.add(name, amount - present, Place(), self._random())
            elif amount < present:
                body.thin(name, amount, self._random())
        for name, least, most in action.keeps:
            body.keep(name, self._molecules(action, name, least, body, now), most, action.place, self._random())

    def _molecules(self, action: Action, name: str, value: float, body: MoleculeAccess, now: float) -> float:
        """Return the molecules that an action asks for.

        Whole counts are rounded at random, so that the mean is right.
        """
        most = self.programs.system.settings.max_molecules if body.whole else math.inf
        if not (-_WHOLE if body.whole else -math.inf) < value < most + 1:
            remedy = "raise max_molecules under [run]" if most < value < math.inf else "check its formula"
            raise ActionError(f"{_label(action)}: it asks for {value:.4g} of {name} at t = {now:.4g} s; {remedy}")
        if not body.whole:
            return value
        return round(value) if abs(value - round(value)) < _WHOLE else math.floor(value + self._random().uniform())


def _is_apart(action: Action) -> bool:
    """Return whether it has a moment of triggering. Timed actions without a delay simply happen one after another."""
    return action.when is not None or action.delay is not None


def _label(action: Action) -> str:
    return action.name if action.name.removeprefix("action ").isdigit() else f"action {quote(action.name)}"
