"""Any lens gives a result or a clear error, and shares its compiled programs with the others."""

import json
from dataclasses import asdict
from functools import partial

import jax
import numpy as np
import pytest
from lenses import campaign, lens_of
from odd_lenses import ODD_LENSES, REFUSED, UNSETTLED

from jaxdelay import InputError, _calls, estimate


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ODD_LENSES)
def test_an_odd_lens_gives_finite_numbers(name):
    result = estimate(lens_of(ODD_LENSES[name]))
    json.dumps(asdict(result), allow_nan=False)
    for pair in result.delays:
        assert pair.sigma > 0 and pair.interval95[0] <= pair.interval95[1]
        assert not (pair.reliable and name in UNSETTLED)


@pytest.mark.parametrize("message", REFUSED)
def test_a_lens_that_holds_no_delay_is_refused(message):
    with pytest.raises(InputError, match=message):
        estimate(lens_of(REFUSED[message]))


def test_lenses_of_many_lengths_and_telescopes_share_a_handful_of_programs(monkeypatch):
    programs, compiled = set(), _calls._compiled

    def recorded(function, *arguments):
        leaves, structure = jax.tree.flatten(arguments)
        programs.add((function, structure, *((x.shape, x.dtype) for x in leaves)))
        return compiled(function)(*arguments)

    monkeypatch.setattr(_calls, "_compiled", lambda function: partial(recorded, function))
    for seed, count in enumerate([12, 31, 57, 90, 121, 150]):
        images = [[x[:count] for x in image] for image in campaign(seed, shared=seed % 2 * 0.9)]
        labels = np.arange(count) % (1 + seed)
        estimate(lens_of(images, telescopes={"A": labels, "B": labels}))
    # The filter has one for many covariances and one for a single one. Shared noise has three.
    assert 2 <= len(programs) <= 5
