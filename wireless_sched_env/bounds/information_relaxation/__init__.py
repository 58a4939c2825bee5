"""The hindsight bound: a lower bound by information relaxation (Brown, Smith and Sun, 2010).

A scheduler that knows the whole path pays martingale penalties for using that, and Lagrange multipliers, called prices,
split its problem into one for each link.
"""
