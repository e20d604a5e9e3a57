"""The record of issued forecasts: `keep` adds one, and `verify` and `track_record` score them."""

from exceedance.inference.forecasting.archive.entries import keep
from exceedance.inference.forecasting.archive.track_record import track_record
from exceedance.inference.forecasting.archive.verification import verify

__all__ = ["keep", "track_record", "verify"]
