"""What opens, merges and moves: a policy for each kind of model, and the steps that they share."""
