"""The count model's routes to the posterior."""

from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.reducer import ReducerMaker
from bayesmon.counts.priors import ESTIMATED_POWER, Priors, with_listing
from bayesmon.engines.choice import choose
from bayesmon.errors import InputError

_SO_ESTIMATED = (
    "So how their variance grows with their size was estimated, as with --power estimate. --power 1 holds it fixed."
)
_FLOCKS = f"The counts swing widely from one visit to the next, as those of flocks and colonies do. {_SO_ESTIMATED}"
_FAILED = f"The fit failed its test when the counts' variance was in proportion to their size. {_SO_ESTIMATED}"


def sample(design: Design, priors: Priors, sampling: Sampling, reducer: ReducerMaker) -> Sampled:
    """An automatic power of 1 is freed before NUTS is tried, which then has it free too."""
    require_a_positive_count(design)
    priors = with_listing(design, priors)
    flocks = design.automatic_power and design.power is None
    model: tuple[Design, Priors, tuple[str, ...]] = design, priors, (_FLOCKS,) if flocks else ()
    routes = [partial(_fast, *model, sampling, reducer)]
    if design.automatic_power and not flocks and design.overdispersion and sampling.engine != "nuts":
        model = replace(design, power=None), priors | {"power": ESTIMATED_POWER}, (_FAILED,)
        routes = [partial(routes[0], last_try=False), partial(_fast, *model, sampling, reducer)]
    return choose(sampling, routes, partial(_by_nuts, *model, sampling, reducer))


def require_a_positive_count(design: Design) -> None:
    if not design.counts[design.fitted].any():
        raise InputError("There is no positive count, so there is no trend to estimate.")


def _fast(
    design: Design,
    priors: Priors,
    notices: tuple[str, ...],
    sampling: Sampling,
    reducer: ReducerMaker,
    last_try: bool = True,
) -> Sampled:
    from bayesmon.counts.engine.fast import engine

    # The library's threads only slow down the many small matrices of a model with few groups.
    with threadpool_limits(1 if design.node_count < 500 else None):
        return replace(engine.sample(design, priors, sampling, reducer, last_try=last_try), notices=notices)


def _by_nuts(
    design: Design, priors: Priors, notices: tuple[str, ...], sampling: Sampling, reducer: ReducerMaker
) -> Sampled:
    from bayesmon.counts.engine import nuts

    sampled = nuts.sample(design, priors, sampling, reducer)
    return replace(sampled, notices=(*notices, *sampled.notices))
