"""Archives of others' forecasts: their forms, and what was known when."""
