"""YAML in, typed objects out."""
