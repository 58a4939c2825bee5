"""The baselines. Each is a kernel that scores the waiting links, and a class that names it.

Of the links that can send, the one with the highest score is served.
"""
