"""Each step of the profile search, on small surfaces whose limits are known in closed form or from SciPy."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from infer.estimation.newton import Points, climb, damped_step, no_cost
from infer.estimation.profile import limits, widest
from infer.estimation.profile_quadratic import find_quadratic_limits, step_to_limit
from infer.estimation.profile_search import Search
from infer.estimation.profile_spring import REACH, Trail, follow_profiles, has_settled, step_with_springs

THRESHOLD = stats.chi2.ppf(0.95, 1)
CRITICAL = stats.norm.ppf(0.975)
COVARIANCE = np.array([[0.04, 0.03], [0.03, 0.09]])


class StandIn:
    """A `LikelihoodSurface` with no pull, on which u is z. It is made from a log-likelihood and its gradient."""

    def __init__(self, size, log_likelihood, gradient):
        self.size = size
        self.log_likelihood = log_likelihood
        self.gradient = gradient

    def at(self, z):
        return Points(z, z.copy(), self.log_likelihood(z), self.log_likelihood(z), self.gradient(z))

    def u_of(self, z):
        return z

    def precision(self, z):
        steps = 1e-5 * np.eye(self.size)
        return (self.gradient(z[..., None, :] - steps) - self.gradient(z[..., None, :] + steps)) / 2e-5


def gaussian():
    precision = np.linalg.inv(COVARIANCE)
    return StandIn(2, lambda z: -(z @ precision * z).sum(axis=-1) / 2, lambda z: -z @ precision)


def poisson(*counts):
    """Independent counts, as a function of the logs of their means."""
    counts = np.array(counts)
    return StandIn(len(counts), lambda z: (counts * z - np.exp(z)).sum(axis=-1), lambda z: counts - np.exp(z))


def first_slot(u):
    return u[..., 0]


def arguments_for(surface, peak, *quantities):
    """The arguments of `limits` and of `Search`, for these functions of u."""

    def measure(u, which):
        return np.stack([quantity(u) for quantity in quantities])[which, np.arange(len(u))]

    peak = surface.at(np.array([peak], float))
    return surface, peak, peak.value[0], measure, np.ones(len(quantities)), THRESHOLD


def roots_around(deviance, estimate):
    brackets = [(estimate - 10, estimate), (estimate, estimate + 10)]
    return [optimize.brentq(lambda value: deviance(value) - THRESHOLD, *bracket) for bracket in brackets]


def test_one_newton_step_reaches_the_top_of_a_quadratic_and_promises_its_gain():
    surface = gaussian()
    start = surface.at(np.array([[0.5, -0.3], [-1.0, 0.2]]))
    moved, promised = damped_step(surface.at, start, start.slope, surface.precision(start.z), no_cost)
    assert moved.z == pytest.approx(np.zeros((2, 2)), abs=1e-8)
    assert promised == pytest.approx(-start.value)


def test_a_step_that_cannot_help_stays_and_promises_nothing():
    surface = gaussian()
    start = surface.at(np.array([[0.5, -0.3]]))
    moved, promised = damped_step(surface.at, start, -start.slope, surface.precision(start.z), no_cost)
    assert np.array_equal(moved.z, start.z) and promised[0] == 0


def test_a_climb_starts_where_the_curvature_has_the_wrong_sign():
    cauchy = StandIn(1, lambda z: -np.log1p(z[..., 0] ** 2), lambda z: -2 * z / (1 + z**2))
    assert climb(cauchy.at, cauchy.precision, np.array([9.0]), 1e-10).z[0, 0] == pytest.approx(0, abs=1e-5)


def test_the_quadratic_step_solves_its_constrained_problem():
    surface = gaussian()
    start = surface.at(np.array([[0.1, -0.2]]))
    gradient = np.array([1.0, -2.0])
    steps = step_to_limit(start.slope, gradient[None], COVARIANCE, THRESHOLD + 2 * start.value)
    on_threshold = {"type": "eq", "fun": lambda z: -2 * surface.log_likelihood(z) - THRESHOLD}
    best = optimize.minimize(lambda z: -gradient @ z, start.z[0], constraints=on_threshold, tol=1e-12).x
    change = best - start.z[0]
    assert steps.change[0] == pytest.approx(change, abs=1e-5)
    assert steps.rise[0] == pytest.approx(gradient @ change)
    assert steps.squared_length[0] == pytest.approx(change @ np.linalg.solve(COVARIANCE, change), rel=1e-4)


def test_there_is_no_quadratic_step_if_even_the_top_is_beyond_the_threshold():
    assert np.isnan(step_to_limit(np.zeros((1, 2)), np.ones((1, 2)), COVARIANCE, np.array([-1.0])).change).all()


def test_a_gaussian_has_wald_limits_and_needs_no_spring():
    search = Search(*arguments_for(gaussian(), [0, 0], first_slot, lambda u: u[..., 0] - u[..., 1]))
    assert find_quadratic_limits(search).size == 0
    assert search.ends == pytest.approx(CRITICAL * np.sqrt([0.04, 0.04, 0.07, 0.07]))


@pytest.mark.parametrize("method", ["quadratic", "spring"])
@pytest.mark.parametrize("transform", [np.positive, np.exp])
def test_both_methods_profile_a_ratio_of_poisson_means(method, transform):
    """The profile likelihood of the log ratio is binomial, and limits carry over to any increasing function of it."""
    counts = (30, 50)
    search = Search(*arguments_for(poisson(*counts), np.log(counts), lambda u: transform(u[..., 0] - u[..., 1])))
    if method == "quadratic":
        find_quadratic_limits(search)
    else:
        follow_profiles(search, search.rows)

    def deviance(log_ratio):
        return 2 * (stats.binom.logpmf(30, 80, 30 / 80) - stats.binom.logpmf(30, 80, special.expit(log_ratio)))

    assert search.sign * search.ends == pytest.approx(transform(roots_around(deviance, np.log(30 / 50))), abs=5e-4)
    assert search.deviances(search.surface.at(search.u_at_ends)) == pytest.approx(THRESHOLD, abs=0.05)


def test_a_skewed_limit_is_handed_from_the_quadratic_method_to_the_spring():
    arguments = arguments_for(poisson(0.5), [np.log(0.5)], first_slot)
    assert find_quadratic_limits(Search(*arguments)).size > 0
    expected = roots_around(lambda log_mean: 2 * special.kl_div(0.5, np.exp(log_mean)), np.log(0.5))
    assert limits(*arguments).ends[0] == pytest.approx(expected, abs=1e-3)


def test_a_spring_settles_on_the_profile_and_its_force_is_the_slope_there():
    search = Search(*arguments_for(gaussian(), [0, 0], first_slot))
    trail = Trail.starting_at(estimate=0.0, standard_error=0.1, stride=1.0, critical_root=CRITICAL)
    upper = np.array([1])
    point, _ = step_with_springs(search, search.peak, upper, np.array([trail.target]), np.array([trail.slack]))
    held, other = point.u[0]
    assert held == pytest.approx(trail.target * 0.04 / (0.04 + trail.slack**2))
    assert other == pytest.approx(held * 0.03 / 0.04)  # the conditional mean
    assert trail.force(held) == pytest.approx(held / 0.04)
    assert trail.extrapolate(held, root=held / 0.2) == pytest.approx(CRITICAL * 0.2)  # The root is exactly linear.


def test_only_points_near_the_threshold_must_settle_closely():
    deviances = np.array([1.0, THRESHOLD, 500.0])
    assert has_settled(np.full(3, 0.01), deviances, THRESHOLD).tolist() == [True, False, True]
    assert has_settled(np.full(3, 1e-5), deviances, THRESHOLD).all()


def test_a_trail_expands_until_it_has_a_bracket_and_then_bisects():
    trail = Trail.starting_at(estimate=0.0, standard_error=10.0, stride=1.0, critical_root=2.0)
    assert trail.aim == 1
    trail.record(1.0, root=0.1)
    assert trail.choose_aim(np.inf) == 3
    trail.record(3.0, root=5.0)
    assert trail.choose_aim(np.inf) == 2 and trail.choose_aim(3.5) == 2 and trail.choose_aim(1.7) == 1.7
    trail.record(3.2, root=1.0)  # A better route passes the point that seemed to be outside.
    assert (trail.inside, trail.outside) == (3.2, np.inf)
    assert not trail.has_no_limit()
    trail.record(REACH + 0.5, root=1.0)
    assert trail.has_no_limit()


def test_a_plateau_under_the_threshold_has_no_limit():
    """A mean observed as 1 ± 1 may be zero, at a deviance of one, so its log has no lower limit."""
    surface = StandIn(1, lambda z: -(np.expm1(z[..., 0]) ** 2) / 2, lambda z: -np.expm1(z) * np.exp(z))
    result = limits(*arguments_for(surface, [0], first_slot))
    assert np.isnan(result.ends[0, 0]) and result.far[0, 0] == pytest.approx(1, abs=1e-4)
    assert result.ends[0, 1] == pytest.approx(np.log1p(CRITICAL), abs=1e-3)


def test_a_cliff_is_a_limit():
    def log_likelihood(z):
        return -(z[..., 0] ** 2) / 2 - 10 * special.expit((z[..., 0] - 0.5) / 1e-3)

    def gradient(z):
        return -z - 10 * stats.logistic.pdf(z, 0.5, 1e-3)

    surface = StandIn(1, log_likelihood, gradient)
    expected = roots_around(lambda value: -2 * log_likelihood(np.array([value])), 0)
    assert limits(*arguments_for(surface, [0], first_slot)).ends[0] == pytest.approx(expected, abs=2e-3)


def test_a_constant_has_no_limits():
    assert np.isnan(limits(*arguments_for(gaussian(), [0, 0], lambda u: np.ones(u.shape[:-1]))).ends).all()


def test_a_quantity_with_no_gradient_at_the_peak_still_has_a_limit():
    result = limits(*arguments_for(gaussian(), [0, 0], lambda u: np.maximum(u[..., 0] - 0.1, 0)))
    assert result.ends[0, 1] == pytest.approx(CRITICAL * 0.2 - 0.1, abs=2e-3) and not result.unfinished.any()


def test_a_search_that_runs_out_of_rounds_is_not_taken_for_no_limit(monkeypatch):
    plateau = StandIn(1, lambda z: -(np.expm1(z[..., 0]) ** 2) / 2, lambda z: -np.expm1(z) * np.exp(z))
    finished = limits(*arguments_for(plateau, [0], first_slot))
    monkeypatch.setattr("infer.estimation.profile_spring._MOST_ROUNDS", 1)
    cut_short = limits(*arguments_for(plateau, [0], first_slot))
    assert cut_short.unfinished[0, 0] and not finished.unfinished.any()
    assert not widest([cut_short, finished]).unfinished[0, 0]


def test_a_point_far_above_the_supposed_peak_is_inside():
    """The search starts three standard errors up the side of a quadratic, and must cross its top."""
    surface, start, height, measure, strides, threshold = arguments_for(gaussian(), [0.6, 0.45], first_slot)
    search = Search(surface, start, height, measure, strides, threshold)
    follow_profiles(search, search.rows)
    assert search.ends[0] == pytest.approx(0.2 * np.sqrt(9 + THRESHOLD), abs=5e-3)


def test_the_limits_from_two_peaks_span_both():
    def parts(z):
        return stats.norm.pdf(z, 0, 0.1), 0.5 * stats.norm.pdf(z, 3, 0.1)

    def gradient(z):
        near, far = parts(z)
        return (-z * near + (3 - z) * far) / 0.01 / (near + far)

    surface = StandIn(1, lambda z: np.log(sum(parts(z[..., 0]))), gradient)
    _, highest, top, *rest = arguments_for(surface, [0], first_slot)
    both = widest([limits(surface, peak, top, *rest) for peak in (highest, surface.at(np.array([[3.0]])))])
    assert both.ends[0] == pytest.approx([-0.1 * CRITICAL, 3 + 0.1 * np.sqrt(THRESHOLD - 2 * np.log(2))], abs=1e-3)


def test_a_higher_peak_on_the_way_is_reported():
    def parts(z):
        return stats.norm.pdf(z), 12 * stats.norm.pdf(z, 6, 2)

    def gradient(z):
        near, far = parts(z)
        return (-z * near + (6 - z) / 4 * far) / (near + far)

    surface = StandIn(1, lambda z: np.log(sum(parts(z[..., 0]))), gradient)
    lower_peak = climb(surface.at, surface.precision, np.zeros(1), 1e-12)
    search = Search(*arguments_for(surface, lower_peak.z[0], first_slot))
    follow_profiles(search, search.rows)
    assert search.highest.value[0] > lower_peak.value[0] + 0.1
