"""The measures of agreement between volumes."""

import numpy as np
import pandas as pd
import pytest

from brainshape._methods.validation.agreement import intraclass_correlation, limits_of_agreement


def test_the_icc_is_that_of_an_analysis_of_variance():
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    true = np.random.default_rng(0).normal(100, 10, 12)
    measured = 35 + 0.7 * true + np.random.default_rng(1).normal(0, 3, 12)
    frame = pd.DataFrame({"mm3": [*measured, *true], "scan": [*range(12)] * 2, "method": [0] * 12 + [1] * 12})
    scans, methods, error = anova_lm(ols("mm3 ~ C(scan) + C(method)", frame).fit())["mean_sq"]
    assert intraclass_correlation(measured, true) == pytest.approx(
        (scans - error) / (scans + error + (methods - error) / 6)
    )
    assert intraclass_correlation(np.ones(3), np.ones(3)) is None


def test_the_limits_hold_a_new_scan_19_times_in_20_even_from_few():
    trials = np.random.default_rng(0).normal(3, 2, (2000, 5))
    low, high = np.transpose([limits_of_agreement(one[:4]) for one in trials])
    assert np.mean((low < trials[:, 4]) & (trials[:, 4] < high)) == pytest.approx(0.95, abs=0.015)
