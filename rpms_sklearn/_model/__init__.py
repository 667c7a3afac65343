"""The priors, the outcome as intervals on a latent scale, and the arrays that kernels read."""
