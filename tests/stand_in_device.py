"""A stand-in for a GPU, for machines that have none."""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

DEVICE = torch.device("meta")


class StandInDevice(TorchFunctionMode):
    """Within this context, tensors on `DEVICE` are computed on the CPU, and refuse what CUDA's tensors refuse.

    They cannot become NumPy arrays, and cannot be mixed with tensors on the CPU, except scalars and indices.
    """

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        keywords, name = dict(keywords or {}), getattr(function, "__name__", "")
        tensors = [each for each in tree_leaves((arguments, keywords)) if isinstance(each, torch.Tensor)]
        on_device = any(map(_is_there, tensors))
        if name == "__get__" and function.__self__ is torch.Tensor.device and on_device:
            return DEVICE
        if name in ("numpy", "__array__") and on_device:
            raise TypeError("can't convert a tensor on the stand-in device to numpy. Use Tensor.cpu() first.")
        if name == "cpu":
            return arguments[0].clone()
        if name == "to":
            target, dtype, *_ = torch._C._nn._parse_to(*arguments[1:], **keywords)
            there = on_device if target is None else target == DEVICE
            return _placed(arguments[0].to(dtype or arguments[0].dtype, copy=there != on_device), there)
        if keywords.get("device") is not None:
            there = torch.device(keywords["device"]) == DEVICE
            result = function(*arguments, **keywords | {"device": "cpu"})
            return _placed(result.clone() if there != _is_there(result) else result, there)
        may_mix = name in ("copy_", "__set__", "_has_compatible_shallow_copy_type", "_parse_to", "backward")
        if name in ("__getitem__", "__setitem__"):
            may_mix = _is_there(arguments[0])
        if on_device and not may_mix and any(each.dim() and not _is_there(each) for each in tensors):
            raise RuntimeError(f"{name} expected all tensors to be on the same device.")
        result = function(*arguments, **keywords)
        return _placed(result, True) if on_device and name != "copy_" else result


def _is_there(tensor):
    return getattr(tensor.untyped_storage(), "on_stand_in", False)


def _placed(result, there):
    for each in tree_leaves(result):
        if isinstance(each, torch.Tensor):
            each.untyped_storage().on_stand_in = there
    return result
