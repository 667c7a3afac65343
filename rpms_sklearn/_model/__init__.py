"""From a table to arrays: column types, encoding, the response and the priors."""
