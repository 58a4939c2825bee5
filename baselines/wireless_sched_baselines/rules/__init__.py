"""The baseline scheduling rules. Each is a compiled function that scores the non-empty queues, and a policy class.

Of the links that can send, the one with the highest score is served.
"""
