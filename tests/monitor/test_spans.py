import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.records.spans import Spans

span = st.tuples(st.integers(0, 30), st.integers(0, 30)).map(sorted)


@given(st.lists(span, max_size=8), span)
def test_spans_behave_as_a_set_of_moments(added, asked):
    spans, moments = Spans(), set()
    for start, end in added:
        spans.add(start, end)
        moments |= set(range(start, end))
    assert np.all(np.diff(spans.edges) > 0)
    assert spans.total_ns() == len(moments)
    assert {t for part in spans.outside(*asked) for t in range(*part)} == set(range(*asked)) - moments
    assert spans.overlap_ns(*np.array(asked)[:, None]) == [len(moments & set(range(*asked)))]
