"""From kept draws to answers: predictions, selection, partitions and diagnostics."""
