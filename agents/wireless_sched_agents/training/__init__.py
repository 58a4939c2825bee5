"""The parts of training that need no torch: recipes, checkpoints, learning curves, evolution and random systems."""
