import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eitestd.engine.history import History


@given(
    span=st.integers(1, 20), moves=st.lists(st.tuples(st.integers(-3, 30), st.integers(1, 30)), min_size=1)
)
def test_history_holds_exactly_the_last_span_of_steps(span, moves):
    history, written, stop = History(span, 1), set(), -50
    for skip, length in moves:
        steps = np.arange(stop + skip, stop + skip + length)
        history.extend(steps[0], steps.astype(float).reshape(-1, 1))
        written |= {step for step in steps.tolist() if step >= stop or not written}
        stop = max(written) + 1
    expected = [
        step if step in written and step >= stop - span else np.nan for step in range(stop - 40, stop + 5)
    ]
    np.testing.assert_array_equal(history.read(np.array([stop - 40]), 45)[0, :, 0], expected)
