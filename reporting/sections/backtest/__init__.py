"""The report's sections on a backtest."""
