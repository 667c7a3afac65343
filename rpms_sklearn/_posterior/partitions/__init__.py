"""From the drawn partitions to one, and what holds in its clusters."""
