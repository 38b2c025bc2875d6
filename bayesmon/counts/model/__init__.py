"""The probability model of the counts. It imports no engine, and is built without a fit.

`generative` states it in PyMC, and is the place to start. The formulas that the engines, the estimates and the
simulations also need are written once, in `equations`.
"""
