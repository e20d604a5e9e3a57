"""Cells as numbers, dates and times of day."""
