"""What the public reads: a forecast's page and its summary, in their language."""
