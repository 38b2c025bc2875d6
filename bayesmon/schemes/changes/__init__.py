"""What changed between two fits or two batches, and why."""
