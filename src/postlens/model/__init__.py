"""The problem: schedule, priors, operators and noise."""
