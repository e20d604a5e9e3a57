"""From series to a network, or to an archive of forecasts."""
