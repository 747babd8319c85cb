"""A sampler in, its law out."""
