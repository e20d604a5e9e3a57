"""What a fitted hidden Markov model can do, a file for each kind of question."""
