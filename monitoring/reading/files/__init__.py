"""From paths and bytes to raw tables."""
