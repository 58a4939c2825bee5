"""Many comparisons at once: the paper's figures, sweeps and the leaderboard."""
