"""Replaying past evenings' forecasts, and scoring them beside baselines."""
