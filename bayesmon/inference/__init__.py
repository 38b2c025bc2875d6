"""What every analysis shares between its data and its trajectories: priors, engines, diagnostics, checks, storage."""
