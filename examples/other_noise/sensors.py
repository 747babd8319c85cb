import torch


def photons(x: torch.Tensor) -> torch.Tensor:
    """The mean count behind an absorber of thickness x, by the Beer–Lambert law."""
    return 5 * torch.exp(-x / 2)
