"""Training apart from torch: recipes, checkpoints, learning curves, evolution and random systems."""
