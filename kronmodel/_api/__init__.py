"""What users hold: the models, their results, and the views on those."""
