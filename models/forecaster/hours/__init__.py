"""The second stage: hourly equations, for the next hours and for the shape of each day."""
