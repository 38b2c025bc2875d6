"""What the tests of several analyses share."""


def of_kind(fit, kind):
    return next(said for said in fit.statements if said.kind == kind)
