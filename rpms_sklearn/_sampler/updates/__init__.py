"""Updates and building blocks that both models use."""
