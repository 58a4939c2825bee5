"""The benchmark of learners: tasks with a budget of slots, their scores, and the report."""
