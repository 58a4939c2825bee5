"""The compiled core, shared by the single env, the vector env and the evaluator. Not a public interface."""
