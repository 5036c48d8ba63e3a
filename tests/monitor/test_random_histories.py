"""A share of the histories that `python -m benchmarks.histories` runs."""

import pytest

from testkit.plant_histories import judge


@pytest.mark.parametrize("seed", range(50))
def test_a_random_history_agrees_with_the_model_or_is_flagged_for_a_true_reason(seed):
    assert judge(seed).wrong == []
