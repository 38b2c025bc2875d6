"""Draws from the count model, and nothing else. What is made of them is up to a `reducer.Reducer`."""
