"""The linear model against statsmodels and scipy, and its false findings on data that breaks the usual assumptions."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from brainshape._core.progress import SILENT
from brainshape._methods.statistics import permutation
from brainshape._methods.statistics.linear_model import Design, fit_linear

GROUP = (np.arange(60) < 10) * 1.0


def design(tested, people=None):
    return Design(tested[:, None], np.ones((len(tested), 1)), np.arange(len(tested)) if people is None else people)


def test_a_small_group_that_varies_more_gets_the_sandwich_and_one_that_varies_less_does_not():
    noise = np.random.default_rng(0).normal(size=60)
    values = np.column_stack([noise * (1 + 2 * GROUP), noise * (3 - 2 * GROUP)])
    fit, models = fit_linear(design(GROUP), values), [sm.OLS(one, sm.add_constant(GROUP)) for one in values.T]
    freedom = (1 / 10 + 1 / 50) ** 2 / (1 / (10**2 * 9) + 1 / (50**2 * 49))  # Welch's, for equal spreads
    assert fit.p[0, 0] == pytest.approx(2 * stats.t.sf(abs(models[0].fit(cov_type="HC2").tvalues[1]), freedom))
    assert [fit.low[0, 1], fit.high[0, 1]] == pytest.approx(models[1].fit().conf_int()[1])


def test_two_scans_a_person_give_the_paired_test_and_the_test_of_their_means():
    random = np.random.default_rng(0)
    values, people = random.normal(size=(12, 1)) * 5 + random.normal(size=(12, 2)), np.arange(24) // 2
    paired = fit_linear(design(np.arange(24) % 2 * 1.0, people), values.reshape(-1, 1))
    assert paired.p[0, 0] == pytest.approx(stats.ttest_rel(*values.T).pvalue, rel=0.1)
    between = fit_linear(design((people < 6) * 1.0, people), values.reshape(-1, 1))
    assert between.p[0, 0] == pytest.approx(stats.ttest_ind(*values.mean(axis=1).reshape(2, 6)).pvalue)


def test_a_skewed_volume_is_scored_by_its_logarithm():
    values = np.exp(np.random.default_rng(0).normal(9, 0.5, (60, 1)))
    expected = sm.OLS(np.log(values), sm.add_constant(GROUP)).fit().get_influence().resid_studentized_external
    np.testing.assert_allclose(fit_linear(design(GROUP), values).z[:, 0], expected)


@pytest.mark.parametrize("repeats", [False, True])
def test_a_shapes_test_keeps_its_level(repeats, monkeypatch):
    monkeypatch.setattr(permutation, "PERMUTATIONS", 200)
    random, people, found = np.random.default_rng(0), np.arange(60) // (2 if repeats else 1), 0
    for _ in range(100):
        shapes = random.normal(size=(60, 8, 3))[people] * (1 if repeats else 1 + GROUP[:, None, None])
        found += permutation.permutation_test(design(GROUP, people), shapes, SILENT).p < 0.05
    assert found <= 8
