"""When, and in which wind, the measurements are high."""
