import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

from damage.errors import AssessmentError
from damage.probability.case import Case, Input
from damage.probability.distributions import Lognormal, Normal, Weibull
from damage.probability.reliability import reliability
from damage.probability.sampling import Spread


@dataclass(frozen=True)
class Bar(Case):
    strength: Input
    force: Input
    area: Input = 1.0

    def sides(self):
        return self.strength, self.force / self.area


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Normal(3, 2), stats.norm(3, 2)),
        (Lognormal(2, 1), stats.lognorm(math.sqrt(math.log(1.25)), scale=2 / math.sqrt(1.25))),
        (Weibull(523.1, 14.3, 3), stats.weibull_min(3, 523.1, 14.3)),
    ],
)
def test_distributions_are_scipys_far_into_the_tails(ours, theirs):
    u = np.array([0.3, 2, 9, 20])
    assert (ours.mean, ours.sd) == approx((theirs.mean(), theirs.std()))
    assert ours.at(u) == approx(theirs.isf(stats.norm.sf(u)))
    assert ours.at(-u) == approx(theirs.ppf(stats.norm.sf(u)))
    assert ours.below(ours.mean) == approx(theirs.cdf(ours.mean))


@given(st.floats(20, 400), st.floats(0.05, 0.5), st.floats(0.05, 0.5))
def test_two_lognormals_give_the_closed_form_on_either_side_of_failure(force, first, second):
    bar = Bar(Lognormal(100, 100 * first), Lognormal(force, force * second))
    a, b = math.log1p(first**2), math.log1p(second**2)
    beta = (math.log(100 / force) - a / 2 + b / 2) / math.sqrt(a + b)
    result = reliability(bar, Bar.sides)
    assert result.beta == approx(beta, abs=1e-6)
    assert result.probability == approx(stats.norm.sf(beta), rel=0.01, abs=0)
    assert result.mean_value_beta == approx((100 - force) / math.hypot(100 * first, force * second), abs=1e-6)
    assert result.sensitivities["strength"] == approx(-math.sqrt(a / (a + b)), abs=1e-4)
    assert result.design_point["strength"] == approx(result.design_point["force"], rel=1e-5)


@pytest.mark.parametrize("force", [120, 200, 330])
def test_form_and_sorm_are_those_of_openturns(force):
    ot = pytest.importorskip("openturns")
    inputs = ot.JointDistribution(
        [
            ot.WeibullMin(150, 2.5, 150),
            ot.LogNormalMuSigma(force, 20, 0).getDistribution(),
            ot.Normal(1, 0.08),
        ]
    )
    g = ot.CompositeRandomVector(ot.SymbolicFunction(["r", "f", "a"], ["r - f / a"]), ot.RandomVector(inputs))
    solver = ot.SQP()
    solver.setStartingPoint(inputs.getMean())
    search = ot.SORM(solver, ot.ThresholdEvent(g, ot.Less(), 0))
    search.run()
    peer = search.getResult()
    result = reliability(Bar(Weibull(150, 150, 2.5), Lognormal(force, 20), Normal(1, 0.08)), Bar.sides)
    assert abs(result.beta) == approx(peer.getHasoferReliabilityIndex(), abs=1e-3)
    assert result.sorm_probability == approx(peer.getEventProbabilityBreitung(), rel=0.005)
    assert list(result.design_point.values()) == approx(list(peer.getPhysicalSpaceDesignPoint()), rel=1e-3)


@pytest.mark.parametrize("force", [60, 90, 130])
def test_sampling_corrects_a_strongly_curved_limit_state_and_knows_its_error(force):
    strength = stats.weibull_min(1.2, 100, 80)
    exact, _ = integrate.quad(lambda x: strength.pdf(x) * stats.norm.sf(x, force, 8), 100, 300, epsabs=0)
    result = reliability(Bar(Weibull(100, 80, 1.2), Normal(force, 8)), Bar.sides)
    assert result.probability == approx(exact, rel=0.02, abs=0)
    assert abs(result.sampled_probability - exact) < 4 * result.sampling_error < 0.05 * exact


def test_the_same_seed_gives_the_same_result():
    bar = Bar(Weibull(100, 80, 2), Normal(90, 8))
    assert reliability(bar, Bar.sides) == reliability(bar, Bar.sides) != reliability(bar, Bar.sides, seed=2)


@pytest.mark.parametrize(
    ("bar", "probability"),
    [(Bar(2.0, 1.0), 0), (Bar(1.0, 1.0), 1), (Bar(Normal(2, 0), 1.0), 0), (Bar(Weibull(2, 1, 3), 1.0), 0)],
)
def test_an_outcome_that_no_scatter_can_change_has_no_index(bar, probability):
    result = reliability(bar, Bar.sides)
    assert result.probability == probability
    assert math.isinf(result.beta)


@pytest.mark.parametrize("mean", [3.0, 8.5, 10.5, 16.0])
def test_sampling_answers_where_the_limit_state_jumps(mean):
    result = reliability(Bar(Normal(mean, 1), 8.0), lambda bar: (np.floor(bar.strength), bar.force))
    assert result.beta == approx(mean - 9, abs=0.01)
    assert result.probability == approx(stats.norm.cdf(9 - mean), rel=0.02)


def test_a_distribution_that_goes_negative_is_flagged_or_refused_with_the_range():
    assert Bar(Normal(1, 0.1), 1.0).check() == []
    assert "outside its range, above 0" in Bar(Normal(1, 0.3), 1.0).check()[0]
    with pytest.raises(AssessmentError, match=r"strength: 16% .* above 0.*lognormal"):
        Bar(Normal(1, 1), 1.0).check()


def test_a_spread_holds_from_the_median_to_one_in_100000():
    bar = Bar(Lognormal(1, 0.3), Lognormal(1, 0.2), Lognormal(1, 0.1))
    variance = math.log(1.09 * 1.04 * 1.01)
    exact = stats.lognorm(math.sqrt(variance), scale=math.exp(-variance / 2))
    spread = Spread.of(bar, lambda x: x.strength * x.force * x.area)
    for probability in (1e-5, 1e-3, 0.1, 0.5, 0.99):
        assert spread.quantile(probability) == approx(exact.ppf(probability), rel=0.01)
        assert spread.up_to(exact.ppf(probability)) == approx(probability, rel=0.1)
