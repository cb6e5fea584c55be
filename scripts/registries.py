"""Simulate the tables of a cancer registry, for which the true number of stages is known.

The simulators share no code with the models. Each follows a population's hazard on a fine grid of ages, distorts it,
and draws the cases in five-year bands from 30 to 84. A hazard has an arbitrary scale until it is made into a table.

- `with_one_distortion` gives a power law with one named distortion.
- `one_group` gives a table with or without clonal growth, and with a random choice of the usual distortions.
- `two_groups` gives two groups whose numbers of stages differ by a known amount.

Each returns the true number of stages, and the columns for `infer.Incidence`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import integrate, optimize, signal, stats

STEP = 0.05  # years: a hundred points in each band
AGE = np.arange(STEP / 2, 85, STEP)
BAND_WIDTH = 5
STARTS = np.arange(30, 85, BAND_WIDTH)
PEOPLE = np.array([100, 100, 100, 98, 95, 88, 80, 72, 60, 45, 30.0])  # the relative size of each band
PEAK_RATE = 1e-3  # per person-year, which is that of a common cancer
OLDEST_BAND_MIDDLE = -50  # the index in AGE of 82.5 years
FRAILTY_CLASSES = 400  # Equally likely classes stand in for a continuous distribution of risk.

# Each distortion's size is uniform in its range. The ranges are judgements of what a registry may show.
LOWERING = (1.5, 4)  # the factor by which the loss of the frail lowers the oldest rate
LAG = (3, 10)  # years
BACKGROUND = (0.3, 1.5)  # as a multiple of the stages' rate at ages 35-39
DRIFT = (0.005, 0.015)  # in the log of the rate for each year of age, upwards or downwards
MISSED = (0.15, 0.3)  # the share of the cases over 80
SCATTER = (0.01, 0.05)  # the standard deviation of the log of a band's rate
CHANCE_OF_DISTORTION = 0.5  # Most tables then have several distortions, and few have all.

# These ranges are of the order of the estimates by Luebeck, Meza and others for cancers of the digestive tract.
NET_GROWTH = (0.07, 0.2)  # a year
SOJOURN = (30, 70)  # years
# These are less well known, so each is uniform on a log scale.
DIVISION = (1, 30)  # a year, for one cell
MUTATION = (1e-6, 1e-3)  # a year, for one cell

STAGES_WITH_GROWTH = (2, 3, 4, 5)
STAGES_WITHOUT_GROWTH = (4, 5, 6, 7, 8)
CASES = (2_000, 200_000)  # from a rare cancer in one country to a common one

# Group b has up to two stages fewer than group a, and must stay within the ranges above.
STAGES_OF_A_WITH_GROWTH = (4, 5)
STAGES_OF_A_WITHOUT_GROWTH = (6, 7, 8)
CASES_BY_GROUP = {"a": 20_000, "b": 3_000}
HEIGHT = (0.5, 2)  # a group's peak rate, as a multiple of PEAK_RATE


def log_uniform(rng, low, high):
    """Draw a number whose logarithm is uniform."""
    return np.exp(rng.uniform(np.log(low), np.log(high)))


# Mechanisms


def power_law(stages):
    """Return the hazard of rare stages without clonal growth."""
    return AGE ** (stages - 1.0)


@dataclass(frozen=True)
class Cells:
    """The yearly rates of one cell in multistage clonal expansion.

    A cell before the clone gives rise to one of the next stage at the rate `mutation`, and itself remains. A cell of
    the clone divides, dies, or gives rise to a malignant cell at the rate `transformation`.
    """

    mutation: float
    division: float
    death: float
    transformation: float


def random_cells(rng):
    """Draw rates that give a plausible net growth and sojourn time."""
    growth = rng.uniform(*NET_GROWTH)
    sojourn = rng.uniform(*SOJOURN)
    division = log_uniform(rng, *DIVISION)
    # A surviving clone takes about log(growth² / (division × transformation)) / growth years to become malignant.
    transformation = growth**2 / division * np.exp(-growth * sojourn)
    return Cells(log_uniform(rng, *MUTATION), division, division - growth, transformation)


def clonal_expansion(stages, cells):
    """Return the hazard for each normal cell, by solving the backward equations of the branching process.

    There are `stages - 1` mutations before the clone, and the transformation is the last stage. The unknowns are the
    chances that one cell of each mutated type has had a malignant descendant after a given time. The first mutations
    arrive as a Poisson process, so the hazard is their rate times the chance for a cell that has one mutation.
    """

    def slopes(time, chances):
        clone = chances[-1]
        of_earlier_types = cells.mutation * chances[1:] * (1 - chances[:-1])
        by_transformation = cells.transformation * (1 - clone)
        by_growth = (cells.division - cells.death) * clone - cells.division * clone**2
        return np.append(of_earlier_types, by_transformation + by_growth)

    # The chances can be as small as 1e-30 in the young, so only the relative error may limit the steps.
    solution = integrate.solve_ivp(
        slopes, (0, AGE[-1]), np.zeros(stages - 1), method="DOP853", t_eval=AGE, rtol=1e-9, atol=1e-40
    )
    if not solution.success:
        raise RuntimeError(f"The backward equations could not be solved for {cells}: {solution.message}")
    return cells.mutation * solution.y[0]


def undistorted(stages, cells):
    """Return the hazard of clonal expansion, or that of the power law if `cells` is None."""
    if cells is None:
        return power_law(stages)
    return clonal_expansion(stages, cells)


# Distortions


def cumulative_hazard(hazard):
    """Integrate a hazard from birth to each age of the grid."""
    return np.cumsum(hazard) * STEP - hazard * STEP / 2


def among_survivors(hazard, factors, weights, lowering):
    """Return the hazard of a population whose members' risks are multiplied by `factors`, in the proportions `weights`.

    The risk is scaled so that the loss of the frail divides the rate of the oldest band by `lowering`.
    """

    def ratio(scale, cumulative):
        alive = weights * np.exp(-np.outer(scale * cumulative, factors - factors.min()))
        return alive @ factors / alive.sum(axis=1) / (weights @ factors / weights.sum())

    cumulative = cumulative_hazard(hazard)
    cumulative = cumulative / cumulative[OLDEST_BAND_MIDDLE]
    oldest = cumulative[[OLDEST_BAND_MIDDLE]]
    # The bracket runs from no visible selection to far more than any lowering needs.
    scale = optimize.brentq(lambda scale: ratio(scale, oldest)[0] - 1 / lowering, 1e-6, 1e4)
    return hazard * ratio(scale, cumulative)


def with_frailty(hazard, law, lowering):
    """Return the hazard among the survivors, when individual risks follow the distribution `law`."""
    factors = law.ppf((np.arange(FRAILTY_CLASSES) + 0.5) / FRAILTY_CLASSES)
    return among_survivors(hazard, factors, np.ones(FRAILTY_CLASSES), lowering)


def rate_in_band(hazard, start):
    """Return the mean hazard in the band of ages that begins at `start`."""
    return hazard[(start < AGE) & (start + BAND_WIDTH > AGE)].mean()


def young_rate(hazard):
    """Return the rate at ages 35-39, against which a background is measured."""
    return rate_in_band(hazard, 35)


def random_drift(rng):
    """Draw a trend in the log of the rate for each year of age."""
    return rng.choice([-1, 1]) * rng.uniform(*DRIFT)


def with_missed_cases(hazard, share):
    """Return the hazard that is recorded when a share of the cases over 80 is missed."""
    return hazard * np.where(AGE > 80, 1 - share, 1)


# One distortion at a time. Each takes the power law's hazard, its number of stages and a random generator.


def gamma_frailty(hazard, stages, rng):
    """Risks follow a gamma distribution with a variance of twice the squared mean."""
    return with_frailty(hazard, stats.gamma(0.5), rng.uniform(*LOWERING))


def log_normal_frailty(hazard, stages, rng):
    """The log of the risk has a standard deviation of 1.5."""
    return with_frailty(hazard, stats.lognorm(1.5), rng.uniform(*LOWERING))


def susceptible_share(hazard, stages, rng):
    """Only 3% of people are at risk."""
    return among_survivors(hazard, np.array([0, 1.0]), np.array([0.97, 0.03]), rng.uniform(*LOWERING))


def background(hazard, stages, rng):
    """Some cases arise at a rate that does not depend on age."""
    return hazard + rng.uniform(*BACKGROUND) * young_rate(hazard)


def fixed_lag(hazard, stages, rng):
    """Every diagnosis follows the last stage by the same time."""
    return np.maximum(AGE - rng.uniform(*LAG), 0) ** (stages - 1)


def gamma_lag(hazard, stages, rng):
    """The time from the last stage to diagnosis varies between people."""
    mean = rng.uniform(*LAG)
    return signal.fftconvolve(hazard, stats.gamma(2, scale=mean / 2).pdf(AGE) * STEP)[: len(AGE)].clip(0)


def drift(hazard, stages, rng):
    """Risk changes steadily between birth cohorts, which tilts the age curve of one period."""
    return hazard * np.exp(random_drift(rng) * AGE)


def missed_over_80(hazard, stages, rng):
    """The registry misses some of the oldest cases."""
    return with_missed_cases(hazard, rng.uniform(*MISSED))


def senescence(hazard, stages, rng):
    """The hazard is scaled down in a straight line, which reaches zero at an age of 100 to 130."""
    return hazard * (1 - AGE / rng.uniform(100, 130))


def one_fast_stage(hazard, stages, rng):
    """One of the stages takes 30 to 80 years on average, so it is no longer rare."""
    return np.convolve(AGE ** (stages - 2), np.exp(-AGE / rng.uniform(30, 80)))[: len(AGE)]


def screening(hazard, stages, rng):
    """Screening finds 10% to 30% more cases at ages 60-69."""
    return hazard * np.where((AGE > 60) & (AGE < 70), rng.uniform(1.1, 1.3), 1)


def frailty_background_and_drift(hazard, stages, rng):
    """Three distortions act together."""
    for distort in (gamma_frailty, background, drift):
        hazard = distort(hazard, stages, rng)
    return hazard


CHECKED = {
    "none": lambda hazard, stages, rng: hazard,
    "frailty": gamma_frailty,
    "susceptible share": susceptible_share,
    "background": background,
    "lag": fixed_lag,
    "drift": drift,
    "missed over 80": missed_over_80,
}
# These are not in the model, and are only reported.
FOREIGN = {
    "log-normal frailty": log_normal_frailty,
    "gamma-distributed lag": gamma_lag,
    "senescence": senescence,
    "one fast stage": one_fast_stage,
    "screening at 60-69": screening,
    "frailty, background and drift": frailty_background_and_drift,
}


# Several distortions at once


def sometimes(rng, size, otherwise=0.0):
    """Return the size of a distortion, or at random the value that means that it is absent."""
    return size if rng.random() < CHANCE_OF_DISTORTION else otherwise


@dataclass(frozen=True)
class Registry:
    """The sizes of the distortions that all groups in one table share. A size of zero means no distortion."""

    lag: float
    background: float
    drift: float
    missed: float
    scatter: float


def random_registry(rng):
    """Draw which distortions a table has, and their sizes."""
    return Registry(
        lag=sometimes(rng, rng.uniform(*LAG)),
        background=sometimes(rng, rng.uniform(*BACKGROUND)),
        drift=sometimes(rng, random_drift(rng)),
        missed=sometimes(rng, rng.uniform(*MISSED)),
        scatter=sometimes(rng, rng.uniform(*SCATTER)),
    )


def diagnosed(hazard, lag, rng):
    """Return the rate of diagnoses that the stages cause in one group, which may have a frailty of its own."""
    hazard = np.interp(AGE - lag, AGE, hazard, left=0)
    lowering = sometimes(rng, rng.uniform(*LOWERING), otherwise=None)
    if lowering is not None:
        hazard = with_frailty(hazard, stats.gamma(0.5), lowering)
    return hazard * PEAK_RATE / hazard.max()


def recorded_rates(hazard, background_rate, registry, rng):
    """Return the rate in each band, after the background, drift, missed cases and scatter."""
    hazard = hazard + background_rate
    hazard = hazard * np.exp(registry.drift * (AGE - AGE.mean()))
    hazard = with_missed_cases(hazard, registry.missed)
    return band_rates(hazard) * rng.lognormal(0, registry.scatter, len(STARTS))


# Tables


def band_rates(hazard):
    """Return the mean hazard in each band of ages."""
    return np.array([rate_in_band(hazard, start) for start in STARTS])


def draw_table(rates, expected_cases, rng):
    """Draw the cases in a population that is just large enough to expect so many in all."""
    person_years = PEOPLE * expected_cases / (PEOPLE @ rates)
    return {
        "age_from": STARTS,
        "age_to": STARTS + BAND_WIDTH,
        "cases": rng.poisson(rates * person_years),
        "person_years": person_years,
    }


def in_turn(choices, seed):
    """Return the choice whose turn it is, so that consecutive seeds cover all choices evenly."""
    return choices[seed % len(choices)]


def with_one_distortion(name, seed):
    """Return the stages and the table of a power law with the named distortion, and 2,000 to 100,000 cases."""
    rng = np.random.default_rng([seed, len(name)])
    stages = in_turn(STAGES_WITHOUT_GROWTH, seed)
    expected_cases = log_uniform(rng, 2e3, 1e5)
    distort = (CHECKED | FOREIGN)[name]
    rates = band_rates(distort(power_law(stages), stages, rng))
    rates *= PEAK_RATE / rates.max()
    return stages, draw_table(rates, expected_cases, rng)


def one_group(seed, *, growth):
    """Return the stages and the table of one group, with or without clonal growth, and with random distortions."""
    rng = np.random.default_rng([seed, growth])
    stages = in_turn(STAGES_WITH_GROWTH if growth else STAGES_WITHOUT_GROWTH, seed)
    cells = random_cells(rng) if growth else None
    registry = random_registry(rng)
    hazard = diagnosed(undistorted(stages, cells), registry.lag, rng)
    rates = recorded_rates(hazard, registry.background * young_rate(hazard), registry, rng)
    return stages, draw_table(rates, log_uniform(rng, *CASES), rng)


def two_groups(seed, fewer, *, growth, absolute_background=False):
    """Return the stages by group, and a table in which group "b" has `fewer` stages fewer than group "a".

    Each group has its own height and frailty. They share the rates of their cells, and the other distortions. The
    background is the same multiple of each group's rate at ages 35-39. With `absolute_background` there always is a
    background, and both groups have the rate that group "a" would have had.
    """
    if fewer not in (0, 1, 2):
        raise ValueError(f"Group b can have 0, 1 or 2 fewer stages, not {fewer!r}.")
    rng = np.random.default_rng([seed, growth, fewer, len(CASES_BY_GROUP)])
    stages_of_a = in_turn(STAGES_OF_A_WITH_GROWTH if growth else STAGES_OF_A_WITHOUT_GROWTH, seed)
    stages = {"a": stages_of_a, "b": stages_of_a - fewer}
    cells = random_cells(rng) if growth else None
    registry = random_registry(rng)
    if absolute_background:
        registry = replace(registry, background=rng.uniform(*BACKGROUND))

    hazards = {}
    for group, count in stages.items():
        height = log_uniform(rng, *HEIGHT)
        hazards[group] = height * diagnosed(undistorted(count, cells), registry.lag, rng)

    tables = []
    for group, hazard in hazards.items():
        reference = hazards["a"] if absolute_background else hazard
        rates = recorded_rates(hazard, registry.background * young_rate(reference), registry, rng)
        table = draw_table(rates, CASES_BY_GROUP[group], rng)
        table["group"] = np.full(len(STARTS), group)
        tables.append(table)
    return stages, {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
