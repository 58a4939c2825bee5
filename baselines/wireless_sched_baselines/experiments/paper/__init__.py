"""The experiments of Neely's paper, its claims beside what they measure, and their figures."""
