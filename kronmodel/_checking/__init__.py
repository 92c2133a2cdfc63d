"""Does the model fit, and which is best: specification tests, nested fits and the search."""
