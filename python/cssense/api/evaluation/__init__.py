"""`evaluate`: measured ROC curves from recordings whose truth is known."""
