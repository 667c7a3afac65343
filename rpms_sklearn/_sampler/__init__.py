"""From arrays to chains: the state, one module per update, the sweep and the runner."""
