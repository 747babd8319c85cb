"""A sampler in, a typed run out."""
