"""The fast engine: Gaussian variational inference for the effects, and importance sampling of the hyperparameters.

With the counts y, all normal effects x, and the few hyperparameters theta (SDs, correlation, dispersion, buffering)::

    p(x | y, theta)  is taken as  q(x | theta),  the Gaussian with the highest evidence lower bound (ELBO)
    log p(y | theta) = ELBO(theta) + KL(theta),  where KL is the divergence from q to the exact posterior

The nesting is that of INLA (Rue, Martino and Chopin 2009), with a variational fit in place of Laplace's. No module
here imports PyMC. In the order of reading:

- `engine` runs the whole, and `verdict` judges it.
- `hyperposterior` forms p(theta | y) with `hyperparameters`, `mode`, `profile` and `integration`.
- `approximation` finds q for one theta, and `accuracy` measures the KL term and q's errors.
- `linear` solves the Gaussian model of each step, with `sites`, `cells`, `observers`, `cholesky` and `omitted`.
"""
