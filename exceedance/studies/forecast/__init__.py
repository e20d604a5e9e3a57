"""The forecast study: its model, tomorrow's risk and a backtest."""
