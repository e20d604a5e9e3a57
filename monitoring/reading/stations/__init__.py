"""Tables of stations, and the network's stations."""
