"""Simulate the person-year tables of exposed cohorts, for which the true action of the exposure is known.

The simulator shares no code with the models. `cohort` returns the columns for `infer.Incidence`, and the truth.
"""

from dataclasses import dataclass, replace

import numpy as np
from registries import PEAK_RATE, Cells, in_turn, random_cells
from scipy import integrate, optimize

ACTIONS = ("none", "early", "late", "promotion")
MECHANISMS_WITH_GROWTH = ("two-stage", "three-stage")
MECHANISMS = (*MECHANISMS_WITH_GROWTH, "chain")
STAGES_OF_CHAIN = (5, 6)
CELLS_OF_CHAIN = Cells(mutation=1e-4, division=0, death=0, transformation=1e-4)  # Each stage is rare in a lifetime.
LAGS = (0, 5)  # years
LARGEST_RATIO = (3, 10)  # from a clear occupational hazard to moderate smoking
CASES = (2_200, 4_700)  # The number drawn then lies between 2,000 and 5,000.

NEVER = 100  # the age at stopping of those who do not stop
DOSES = (10, 20, 40)
# A hazard can jump at the edge of a window. No edge is a multiple of five above 35, where ratios are asked for.
WINDOWS = ((15, NEVER), (38, NEVER), (18, 42), (28, 57))
HISTORIES = np.array([(0, 0, NEVER)] + [(dose, *window) for dose in DOSES for window in WINDOWS], dtype=float)
SIZE_OF_UNEXPOSED = 6  # as a multiple of one exposed group, which makes a third of the cohort unexposed

EDGES = np.array([35, 45, 55, 60, 65, 70, 75, 80, 85])  # The bands are wider where cases are few.
AGE = np.arange(EDGES[0], EDGES[-1]) + 0.5  # Windows and lags are whole years, so no hazard jumps within a year.
PEOPLE = np.interp(AGE, (35, 55, 70, 85), (100, 95, 72, 25))  # the relative number alive at each age


@dataclass(frozen=True)
class Truth:
    """A branching process, and the way in which an exposure acts on it.

    At a dose `d`, "early" and "late" multiply their rate by `1 + slope × d`. "promotion" raises the rate of division
    by as much as multiplies the net growth by that factor. A diagnosis follows the first malignant cell after `lag` years.
    """

    mechanism: str
    stages: int
    cells: Cells
    action: str
    slope: float = 0.0
    lag: float = 0.0

    def rates(self, dose):
        """Return the rate of each mutation in a row of its own, and the rate of division, at each of the doses."""
        excess = self.slope * dose
        mutations = np.full((self.stages, len(dose)), self.cells.mutation)
        mutations[-1] = self.cells.transformation
        division = np.full(len(dose), float(self.cells.division))
        if self.action == "early":
            mutations[0] *= 1 + excess
        elif self.action == "late":
            mutations[-2 if self.mechanism == "chain" else -1] *= 1 + excess
        elif self.action == "promotion":
            division += excess * (self.cells.division - self.cells.death)
        return mutations, division

    def step_back(self, state, years, dose):
        """Carry the backward equations towards birth, through `years` at a constant `dose`.

        The state has a column for each person. Its rows are the chance that one cell of each mutated type has a
        malignant descendant by the final age, then the derivative of each chance by that age, and last the hazard.
        The first mutations arrive as a Poisson process, so the hazard is the integral of their rate times the
        derivative for a cell that has one mutation.
        """
        mutations, division = self.rates(dose)
        growth = division - self.cells.death
        certain = np.ones((1, len(dose)))

        def slopes(share_of_years, flat):
            rows = flat.reshape(state.shape)
            chances, densities = rows[: self.stages - 1], rows[self.stages - 1 : -1]
            next_chances = np.vstack([chances[1:], certain])
            next_densities = np.vstack([densities[1:], 0 * certain])
            of_chances = mutations[1:] * next_chances * (1 - chances)
            of_densities = mutations[1:] * (next_densities * (1 - chances) - next_chances * densities)
            of_chances[-1] += (growth - division * chances[-1]) * chances[-1]
            of_densities[-1] += (growth - 2 * division * chances[-1]) * densities[-1]
            return (years * np.vstack([of_chances, of_densities, mutations[0] * densities[0]])).ravel()

        # The hazard of a chain is of the order of 1e-18 for each cell, so only the relative error may limit the steps.
        solution = integrate.solve_ivp(
            slopes, (0, 1), state.ravel(), method="DOP853", rtol=1e-8, atol=1e-40, first_step=0.01
        )
        if not solution.success:
            raise RuntimeError(f"The backward equations could not be solved for {self}: {solution.message}")
        return solution.y[:, -1].reshape(state.shape)

    def hazard(self, age, exposure, start, end):
        """Return the hazard of diagnosis for each normal cell, with an exposure between the ages `start` and `end`."""
        arrays = np.broadcast_arrays(age, exposure, start, end)
        age, exposure, start, end = (array.ravel().astype(float) for array in arrays)
        onset = np.maximum(age - self.lag, 0)
        start = np.minimum(start, onset)
        end = np.minimum(end, onset)
        no_dose = np.zeros_like(exposure)
        mutations_at_onset, _ = self.rates(np.where((start < onset) & (end == onset), exposure, 0))
        state = np.zeros((2 * self.stages - 1, len(age)))
        state[-2] = mutations_at_onset[-1]
        for years, dose in ((onset - end, no_dose), (end - start, exposure), (start, no_dose)):
            state = self.step_back(state, years, dose)
        return state[-1].reshape(arrays[0].shape)

    def rate_ratio(self, age, exposure, start, end):
        """Return the ratio of the hazard with this exposure to the hazard without any."""
        return self.hazard(age, exposure, start, end) / self.hazard(age, 0, start, end)


def with_largest_ratio(truth, ratio):
    """Return the truth with the slope at which the highest dose gives this largest rate ratio in the table."""
    dose = max(DOSES)
    starts, ends = np.transpose(WINDOWS)
    unexposed = truth.hazard(AGE, 0, 0, NEVER)

    def overshoot(slope):
        exposed = replace(truth, slope=slope).hazard(AGE, dose, starts[:, None], ends[:, None])
        return np.log((exposed / unexposed).max() / ratio)

    # The bracket grows from a doubled rate, because far too much promotion makes the equations slow to solve.
    lower, upper = 0, 1 / dose
    while overshoot(upper) < 0:
        lower, upper = upper, 4 * upper
    return replace(truth, slope=optimize.brentq(overshoot, lower, upper, rtol=0.01))


def random_truth(seed, action, rng):
    """Draw a process. Consecutive seeds take the mechanisms in turn, and each round of them changes the lag."""
    mechanisms = MECHANISMS_WITH_GROWTH if action == "promotion" else MECHANISMS
    mechanism = in_turn(mechanisms, seed)
    lag = in_turn(LAGS, seed // len(mechanisms))
    if mechanism == "chain":
        stages, cells = int(rng.choice(STAGES_OF_CHAIN)), CELLS_OF_CHAIN
    else:
        stages, cells = (2 if mechanism == "two-stage" else 3), random_cells(rng)
    truth = Truth(mechanism, stages, cells, action, lag=lag)
    if action == "none":
        return truth
    return with_largest_ratio(truth, rng.uniform(*LARGEST_RATIO))


def sum_in_bands(yearly):
    """Add up each history's years within the bands of age, in the order of the table's rows."""
    return np.add.reduceat(yearly, EDGES[:-1] - EDGES[0], axis=1).ravel()


def cohort(seed, action):
    """Return the columns of a person-year table in which the exposure has this action, and the truth behind it."""
    if action not in ACTIONS:
        raise ValueError(f"Unknown action {action!r}. Choose from: {', '.join(ACTIONS)}.")
    rng = np.random.default_rng([seed, ACTIONS.index(action)])
    truth = random_truth(seed, action, rng)
    doses, starts, ends = HISTORIES.T
    hazards = truth.hazard(AGE, doses[:, None], starts[:, None], ends[:, None])
    rates = hazards * PEAK_RATE / hazards[doses == 0].max()  # This sets the number of normal cells.
    people = np.outer(np.where(doses == 0, SIZE_OF_UNEXPOSED, 1), PEOPLE)
    person_years = people * rng.uniform(*CASES) / (people * rates).sum()
    bands = len(EDGES) - 1
    columns = {
        "age_from": np.tile(EDGES[:-1], len(HISTORIES)),
        "age_to": np.tile(EDGES[1:], len(HISTORIES)),
        "exposure": np.repeat(doses, bands),
        "exposure_from": np.repeat(starts, bands),
        "exposure_to": np.repeat(ends, bands),
        "cases": rng.poisson(sum_in_bands(person_years * rates)),
        "person_years": sum_in_bands(person_years),
    }
    return columns, truth
