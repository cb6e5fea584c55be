"""One small simulated table of each kind, with the model that made it and one to fit."""

import numpy as np

import infer
import likelihoods as lk

AGES = {"age_from": np.arange(30, 85, 5), "age_to": np.arange(35, 90, 5), "person_years": 1e6}
TRUTH = lk.ArmitageDoll(6, 8e-4, 1e8)
DESIGNS = {
    "incidence": (TRUTH, lk.ArmitageDoll(), AGES, {"dispersion": 0.1}),
    "event-times": (lk.Weibull(2, 5), lk.Weibull(), {"time": np.linspace(3, 9, 80), "entry": 1.0}, {}),
    "colonies": (
        lk.LinearQuadratic(0.3, 0.03),
        lk.LinearQuadratic(),
        {"dose": [0, 2, 4, 6] * 3, "cells": 900},
        {"plating": 0.4},
    ),
    "aberrations": (lk.LinearQuadratic(0.02, 0.06), lk.LinearQuadratic(), {"dose": [0, 1, 2, 3, 4], "cells": 500}, {}),
    "tumour-control": (
        lk.LinearQuadratic(0.1, 0.01),
        lk.LinearQuadratic(),
        {"dose": np.linspace(40, 80, 60), "fractions": 30},
        {"clonogens": 1e3},
    ),
    "repair-log": (lk.RepairableUnit(0.1, lk.Weibull(2, 1)), lk.Weibull(), {"unit": range(9)}, {"window": (0, 90)}),
    "surviving-fraction": (
        lk.LinearQuadratic(0.3, 0.03),
        lk.LinearQuadratic(),
        {"dose": [1, 2, 4, 6, 8]},
        {"scatter": 0.1},
    ),
}


def simulated(kind, seed=0):
    truth, _, design, own = DESIGNS[kind]
    return infer.simulate(truth, design, kind=kind, seed=seed, **own)
