"""The first stage: regressions of each coming day at each station."""
