"""A problem and a run in, a dataset out: all of the measuring and judging."""
