"""The search for good places to start the chains, which need not keep the posterior."""
