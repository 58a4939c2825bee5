"""Reading text, writing files safely, and the look of terminals and plots."""
