"""From a table's rows to series of one variable at one station."""
