"""The hindsight floor: what a scheduler could do if it knew the path, and paid penalties for using that."""
