"""What belongs to the literature: the paper's claims, and the mixture benchmark."""
