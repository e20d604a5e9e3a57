"""What the law lets an agency subtract from its measurements, and the files that state it."""
