import numpy as np

from mousse_core.checks.attribution import Equations, blame


def test_a_broken_relation_that_says_nothing_in_this_row_is_still_blamed():
    members, coefficients = np.array([[0, 1], [1, 0]]), np.array([[1.0, -1.0], [1.0, -1.0]])
    equations = Equations(members, coefficients, np.zeros(2), np.full(2, np.inf))
    assert blame(equations, np.array([2.0, 0.0]), np.ones(2)).tolist() == [2, 0]
