"""TRIM, after Pannekoek and van Strien (2005), with the additions of its later versions and of rtrim."""

from bayesmon.counts.classical.fitting import DataCheck, check_data, fit_trim
from bayesmon.counts.classical.options import NotEstimable, TrimOptions
from bayesmon.counts.classical.result import Trim
from bayesmon.counts.classical.series import Effect, Series, Slope
from bayesmon.counts.classical.strata import combine_strata

__all__ = [
    "DataCheck",
    "Effect",
    "NotEstimable",
    "Series",
    "Slope",
    "Trim",
    "TrimOptions",
    "check_data",
    "combine_strata",
    "fit_trim",
]
