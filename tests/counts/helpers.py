"""What the tests of the count model share."""

import bayesmon as bm
from bayesmon.core.sampling import Sampling


def quick(table, draws=150, engine="fast", **settings):
    """A fit with few draws, and without the groups for ArviZ."""
    return bm.Fit.made(bm.Counts(table, **settings), Sampling(engine=engine, draws=draws), for_arviz=False)
