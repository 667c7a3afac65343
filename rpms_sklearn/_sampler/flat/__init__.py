"""The flat model: one profile and one regression for each cluster, as in the paper."""
