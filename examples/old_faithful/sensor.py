import torch


def saturate(minutes: torch.Tensor) -> torch.Tensor:
    """A sensor that reads short eruptions well, and flattens out towards 3."""
    return 3 * torch.tanh(minutes / 3)
