"""From the drawn regressions to a few groups whose effects differ, and how to tell of them."""
