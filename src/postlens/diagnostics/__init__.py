"""Distances, failure modes and sample sizes."""
