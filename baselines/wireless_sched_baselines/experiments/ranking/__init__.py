"""The leaderboard: its fixed protocols, the tuning of the classical rules, and what is solved and what is open."""
