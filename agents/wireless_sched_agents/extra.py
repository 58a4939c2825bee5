"""What to say when the optional training libraries are missing."""

from collections.abc import Iterator
from contextlib import contextmanager

_PACKAGES = ("torch", "stable_baselines3", "sb3_contrib", "tensorboard")


@contextmanager
def needs_training_extra(what: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in _PACKAGES:
            raise
        raise ImportError(
            f'{what} needs {package}, which is not installed. In the project\'s folder, run: pip install ".[train]"'
        ) from None
