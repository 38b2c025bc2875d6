"""The management rules, for `Fit.advise`. Each one's signature and help list its settings."""

from bayesmon.advice.ices import Chr, Rb, Rfb
from bayesmon.advice.ismooth import Ismooth
from bayesmon.advice.pbr import Pbr
from bayesmon.advice.red_list import RedList
from bayesmon.advice.status import Status
from bayesmon.advice.tier5 import Tier5

__all__ = ["Chr", "Ismooth", "Pbr", "Rb", "RedList", "Rfb", "Status", "Tier5"]
