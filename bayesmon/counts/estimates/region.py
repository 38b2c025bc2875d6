"""An adjustment: totals of the wider region that the sites are a sample of, up to a constant factor.

In each draw the sites are reweighted at random (the Bayesian bootstrap of Rubin 1981), on top of their own weights.
That alone is too sure where a few sites hold most of the animals, since it knows of no other large site. So a few
unseen sites are added. Each has the level and weight of the site of a randomly chosen animal, and departures of its
own from the model. They matter less the more evenly the animals are spread.

How much the sites differ is itself known from only those few. So, as a t interval does, each draw stretches the
region's departure from the sites' own course by sqrt(df / chi-square), with Satterthwaite's degrees of freedom::

    df = (sum of share**2)**2 / sum of share**4,    over the sites' shares of the animals
"""

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.model.block import Block
from bayesmon.counts.model.simulation import departures

FEWEST_SITES = 3
"""With fewer, nothing tells a site's own trend from the region's."""
UNSEEN_SITES = 3
# These keep the tails of an index, which is the exponential of such a departure, within reason.
FEWEST_DEGREES = 3.0
LONGEST_STRETCH = 3.0


class Region:
    """A run is a site in the years when it lay in one stratum. `runs` has each cell's, as (site, time)."""

    def __init__(self, design: Design) -> None:
        self.design = design
        strata = design.membership.shape[1]
        self._stratum = design.nodes // design.shape[1]
        keys, runs = np.unique(np.arange(design.shape[0])[:, None] * strata + self._stratum, return_inverse=True)
        self.runs = runs.reshape(design.shape)
        self._site = keys // strata
        self._members = [np.flatnonzero(membership[keys % strata]) for membership in design.membership]
        self._weights = design.unit * design.weights

    def stretched(self, region: Floats, sites: Floats, animals: Floats, rng: np.random.Generator) -> Floats:
        """The region's totals with their log ratio to the sites' own, less its mean over time, times the t factor.

        Both totals are (draw, group, time). `animals`, (draw, run), is each run's weighted sum of expected counts.
        """
        stretch = np.ones((*region.shape[:2], 1))
        for group, runs in enumerate(self._members):
            if len(runs):
                own = animals.take(runs, axis=1)
                squares = (own / own.sum(axis=1, keepdims=True)) ** 2
                degrees = np.maximum(squares.sum(axis=1) ** 2 / np.vecdot(squares, squares), FEWEST_DEGREES)
                stretch[:, group, 0] = np.minimum(np.sqrt(degrees / rng.chisquare(degrees)), LONGEST_STRETCH)
        present = sites > 0
        logs = np.log(np.divide(region, sites, out=np.ones_like(sites), where=present))
        level = logs.sum(axis=2, keepdims=True) / np.maximum(present.sum(axis=2, keepdims=True), 1)
        return sites * np.exp(level + stretch * (logs - level))

    def unseen(self, block: Block, animals: Floats, levels: Floats, rng: np.random.Generator) -> Floats:
        """What the unseen sites add to the region's totals, shape (draw, group, time).

        Each copies the level of a donor site, drawn with probability proportional to `animals`, (draw, run). `levels`,
        (draw, site), are the sites' effects.
        """
        design = self.design
        draw = np.arange(block.size)
        found = np.zeros((block.size, len(self._members), design.shape[1]))
        shape = (UNSEEN_SITES, block.size)
        for group, runs in enumerate(self._members):
            if not len(runs):
                continue
            cumulative = animals.take(runs, axis=1).cumsum(axis=1)
            animal = rng.random((*shape, 1), cumulative.dtype) * cumulative[:, -1:]
            donor = self._site[runs[(cumulative >= animal).argmax(axis=2)]]

            # These are (unseen site, time, draw), and the means have the months as a first axis.
            own = departures((UNSEEN_SITES, design.shape[1], block.size), block["site_year_sd"], block["rho"], rng)
            own += levels[draw, donor][:, None] + design.profiles[-1, :, None] * block.trends[donor, draw][:, None]
            quality = block.surface[design.nodes[donor].mT, draw] + block.spread * own
            if design.size:
                quality += np.einsum("udk,ktd->utd", design.size.basis[donor], block.size_courses)
            months = block.months[0, :, None] + design.sizes[donor] * block.months[1, :, None]
            means = np.exp(block.log_means(quality + months[:, :, None]))

            bootstrap_weights = (
                rng.standard_exponential(shape)[..., None] * design.membership[group, self._stratum[donor]]
            )
            found[:, group] = np.einsum("udt,udtm,mutd->dt", bootstrap_weights, self._weights[donor], means)
        return found
