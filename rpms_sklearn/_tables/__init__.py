"""From a user's table to arrays: reading, column types, encoding, and what to say about it."""
