"""A lens as the search takes it: in the search's order, with its prior and its model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxdelay._calls import announce
from jaxdelay._data.lens import Lens
from jaxdelay._estimators import Estimator
from jaxdelay._inference.posterior.point_costs import chosen_point_costs
from jaxdelay._inference.window import Window, prior_of
from jaxdelay._search.choose.chosen import Chosen
from jaxdelay._search.choose.lens import in_search_order
from jaxdelay._search.choose.suspicions import suspicions_of
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.stages import Found, conclude
from jaxdelay._search.verdict import Suspicions


@dataclass(frozen=True)
class Problem:
    """Image k of the search is image `order[k]` of the `lens`.

    `found` is None until the search has run.
    """

    lens: Lens
    order: np.ndarray
    prior: DelayPrior
    chosen: Chosen
    suspicions: Suspicions
    found: Found | None = None

    @classmethod
    def of(
        cls,
        lens: Lens,
        estimators: Sequence[Estimator],
        window: Window,
        explicit: bool,
        uniform: bool,
        variant: str | None = None,
    ) -> Self:
        """`explicit` and `uniform` are as for `DelayPrior`, and `variant` narrows the model."""
        order, ordered = in_search_order(lens)
        prior = prior_of(lens, window, explicit, uniform).for_images(order)
        announce("choosing the model")
        chosen = estimators[0]._chosen(ordered, variant) or chosen_point_costs(estimators, ordered)
        return cls(lens, order, prior, chosen, suspicions_of(ordered))

    def in_haste(self) -> Self:
        return replace(self, chosen=self.chosen.in_haste())

    def searched(self) -> tuple[Chosen, Found]:
        """Eagerly, unless that is done already."""
        chosen, found = self.chosen, self.found
        if found is None:
            chosen, explored = chosen.explored(self.prior)
            found = conclude(explored, self.prior, self.suspicions)
        return replace(chosen, likelihood=found.likelihood), found

    def revised(self) -> Self:
        """With a larger model that is yet to be searched, if what was found calls for one."""
        larger = self.found and self.chosen.larger(self.prior, self.found.explored)
        return replace(self, chosen=larger, found=None) if larger else self
