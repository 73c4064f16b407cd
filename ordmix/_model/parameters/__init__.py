"""The latent mixture, and the maps that lead to it from vectors of numbers."""
