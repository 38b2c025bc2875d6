"""The map's outlines come with an extra. The map's other tests run without it."""

from importlib.util import find_spec

import numpy as np
import pytest

from bayesmon.counts.data.places import Places
from bayesmon.counts.report import maps


@pytest.mark.skipif(not find_spec("bqplot"), reason="needs the extra coastlines")
def test_outlines_pass_the_cape_of_good_hope_and_not_the_middle_of_the_sahara_or_the_atlantic():
    places = Places(np.array([-34.36, 27.0, 30.0]), np.array([18.47, 2.0, -42.0]), geographic=True).points
    cape, sahara, atlantic = (np.nanmin(np.linalg.norm(maps._outlines() - place, axis=1)) for place in places)
    assert cape < 50 and sahara > 300 and atlantic > 1000
