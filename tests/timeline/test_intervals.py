"""The bounds that thinning and the search for pulses rest on."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import compiled

from brownzyme._compiled.expressions.instructions import STACK, Programs
from brownzyme._compiled.expressions.intervals import enclose
from brownzyme._compiled.expressions.program import run_program
from brownzyme._model.expressions import tree as ex


@compiled
def bounds_and_values(program, times, stack, found):
    for index in range(times.size):
        found[index] = run_program(program, 0, times[index:], stack)
    return enclose(program, 0, times, times, times[-1:], 0, stack)


def grown(operands):
    binary = st.sampled_from(["+", "*", "/", "^", "min", "max", *ex.COMPARISONS])
    shapes = [(st.sampled_from([*ex.UNARY, "neg"]), 1), (binary, 2), (st.just("if"), 3)]
    return st.one_of(st.builds(ex.Call, operator, st.tuples(*[operands] * count)) for operator, count in shapes)


numbers = st.sampled_from([-3.0, -1.0, -0.5, 0.0, 0.3, 1.0, 2.0, 7.0])
formulas = st.recursive(st.just(ex.Name("t")) | numbers.map(ex.Number), grown, max_leaves=6)


@settings(derandomize=True, database=None, deadline=None, max_examples=1500)
@given(formulas, numbers, st.sampled_from([1e-6, 0.1, 1.0, 9.0]))
def test_every_value_lies_within_the_bounds(formula, start, width):
    programs, values = Programs(), np.empty(101)
    programs.add(formula, {"t": 0})
    low, high = bounds_and_values(programs.array(), np.linspace(start, start + width, 101), np.empty(2 * STACK), values)
    values = values[np.isfinite(values)]
    slack = 1e-12 * np.abs(values)
    assert np.all((low <= values + slack) & (values - slack <= high))
