"""The report on a trend: where the stations stand, where they are heading, and what moved them."""
