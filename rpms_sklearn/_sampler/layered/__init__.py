"""The layered model: clusters that describe x, and a few groups that describe y."""
