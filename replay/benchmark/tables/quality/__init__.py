"""Topics on how good the answers are: costs, stable ids, forgetting, scores and plans."""
