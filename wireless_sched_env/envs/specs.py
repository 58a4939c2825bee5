"""An env's Gymnasium spec, which must turn into JSON even if the env was given a Scenario or an array."""

from __future__ import annotations

import copy
import json
import os
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..scenarios.scenario import Scenario


class SpecOfObjects(EnvSpec):
    """A spec whose keywords stay the objects that were given, and are written as plain data by `to_json`."""

    def to_json(self) -> str:
        plain = copy.copy(self)
        plain.kwargs = json.loads(json.dumps(self.kwargs, default=_as_data))
        return EnvSpec.to_json(plain)


class SpecAttribute:
    """The attribute `spec` of an env, which `gymnasium.make` and `make_vec` assign."""

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: Any, spec: Any) -> None:
        if type(spec) is EnvSpec and not _is_json(spec.kwargs):
            spec = copy.copy(spec)
            spec.__class__ = SpecOfObjects
        vars(env)["spec"] = spec


def _is_json(keywords: dict[str, Any]) -> bool:
    try:
        json.dumps(keywords)
    except TypeError:
        return False
    return True


def _as_data(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(
        f"the env was made with a {type(value).__name__}, which has no form in JSON. "
        "Give that keyword by its name, or pickle the spec."
    )
