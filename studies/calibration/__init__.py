"""Are the probabilities right? One module an analysis, each with `SCENARIOS` and `matches`."""
