"""The verdict's rules, on the host and compiled."""

import jax
import numpy as np
import pytest

from jaxdelay._search import rules

# Each argument's values, and then what the manual says of them.
CASES = {
    rules.has_evidence: ([2.4, 2.6, np.nan], [False, True, False]),
    rules.is_narrow: ([0, 0, -50, -50], [2.9, 3.1, 4.9, 5.1], [True, False, True, False]),
    rules.distant_from: ([1.0, 10.0], [15, 60]),
    rules.is_settled: ([0.96, 0.94, 0.96], [0.009, 0, 0.011], [True, False, False]),
    rules.is_linked: ([0.02, 0.04], [False, True]),
    rules.is_inside: ([7, 9, -9, 20], [1] * 4, [-10] * 4, [10] * 4, [True, False, False, False]),
    rules.is_near_zero: (
        [0.3, -2, 2, 8],
        [0.01, 0.1, 1, 1],
        [0.08, 3, 1, 20],
        [False, True, True, False],
    ),
}


@pytest.mark.parametrize("rule", CASES, ids=lambda rule: rule.__name__)
def test_a_rule_gives_the_manuals_answer_also_under_jit(rule):
    *arguments, expected = (np.array(each) for each in CASES[rule])
    assert rule(*arguments).tolist() == jax.jit(rule)(*arguments).tolist() == expected.tolist()
