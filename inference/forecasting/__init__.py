"""What every fit that forecasts a network shares."""
