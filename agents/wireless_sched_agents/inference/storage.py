"""An agent's folder: `agent.json` and the safetensors file that it names.

The tensors' file is named after its hash, and is written first. `agent.json` is then replaced atomically, so the folder
holds a complete checkpoint even if the process is killed.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError
from safetensors import numpy as safetensors

from wireless_sched_env import checks
from wireless_sched_env.io.atomic import check_free, write_atomically
from wireless_sched_env.io.decoding import parse_record
from wireless_sched_env.io.terminal import as_json

FORMAT_VERSION = 3
_FIRST_VERSIONS = {"priced": 2, "shared": 3}
"""An agent is written in the first version that has its network, or in version 3 if it has a `fade_rate`."""
RECORD = "agent.json"
_TENSORS = re.compile(r"weights-[0-9a-f]{16}\.safetensors")
_REQUIRED = ("format_version", "weights", "algo", "network", "scenario", "features", "guard_slack")

Tensors = Mapping[str, NDArray[Any]]


def write(folder: str | os.PathLike[str], record: Mapping[str, Any], tensors: Tensors, *, overwrite: bool) -> None:
    folder = check_free(Path(folder) / RECORD, overwrite).parent
    content = safetensors.save({name: np.array(tensor, order="C") for name, tensor in tensors.items()})
    name = _name_for(content)
    # If the record is a link into another folder, that one must stay a whole agent too.
    for place in {folder.resolve(), (folder / RECORD).resolve().parent}:
        write_atomically(place / name, content, overwrite=True)
    version = 3 if "fade_rate" in record else _FIRST_VERSIONS.get(record["network"], 1)
    text = as_json({"format_version": version, **record, "weights": name})
    write_atomically(folder / RECORD, text + "\n", overwrite=True)
    for path in folder.iterdir():
        if _TENSORS.fullmatch(path.name) and path.name != name and path.is_file():
            path.unlink()


def read(folder: Path) -> tuple[dict[str, Any], Tensors]:
    if not (folder / RECORD).is_file():
        raise FileNotFoundError(f"{folder} is not a saved agent: it has no {RECORD}.")
    with checks.located(str(folder / RECORD)):
        record = _checked(parse_record((folder / RECORD).read_bytes()))
    del record["format_version"]
    path = folder / record.pop("weights")
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing. Copy an agent's whole folder.")
    content = path.read_bytes()
    if _name_for(content) != path.name:
        raise ValueError(f"{path} is damaged: its content does not match the digest in its name.")
    try:
        return record, safetensors.load(content)
    except SafetensorError as error:
        raise ValueError(f"{path} is not a safetensors file: {error}") from None


def _checked(record: Any) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise ValueError(f"expected a table of keys and values, got {checks.shown(record)}.")
    version = checks.integer("format_version", record.get("format_version"), 1)
    if version > FORMAT_VERSION:
        raise ValueError(f"this release reads agents up to format_version {FORMAT_VERSION}, got {version}. Upgrade it.")
    if missing := [key for key in _REQUIRED if key not in record]:
        raise ValueError(f"it lacks {', '.join(missing)}.")
    if not _TENSORS.fullmatch(str(record["weights"])):
        raise ValueError(
            f"weights must name a file weights-<digest>.safetensors, got {checks.shown(record['weights'])}."
        )
    return record


def _name_for(content: bytes) -> str:
    return f"weights-{hashlib.sha256(content).hexdigest()[:16]}.safetensors"
