"""Ranges and wheels over time: one filter with hypotheses, and its smoother."""
