"""Comparisons that take their tolerance from the standard error."""

import numpy as np
from scipy import stats


def assert_agrees(estimate, truth, *, error_below):
    """Within four of its own errors, which must be small enough to mean something."""
    assert 0 < estimate.error < error_below
    assert abs(estimate - truth) < 4 * estimate.error, f"{estimate} is not {truth}"


def assert_covers(estimates, truth, *, slack=1.15):
    """The misses, in units of each error, are centred and of size one, give or take `slack`."""
    pulls = np.array([(estimate - truth) / estimate.error for estimate in estimates])
    low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], len(pulls)) / len(pulls))
    assert low / slack < np.sqrt(np.mean(pulls**2)) < high * slack
    assert abs(pulls.mean()) < 4 * slack / np.sqrt(len(pulls))
