"""SHA-256 digests of a torch module's data, settings and starting values, by which a checkpoint recognises its run."""

import contextlib
import copy
import hashlib
import json
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sagpr.settings import ProfileSettings

# A kernel is probed at distances of 10⁻⁴ to 10⁴, and rounded, so that a library's last digits do not count.
_DECADES, _PROBES, _DECIMALS = 4, 17, 5
# Attributes that a user's class inherits, and that are no inputs: torch's own, and one that a table works out.
_DERIVED = {*vars(nn.Module()), "_even"}
_PLAIN = (str, float, int, tuple, Tensor, np.ndarray, ProfileSettings)
# What format 3 called the classes of a `SignalFit`, and their tensors.
_OLD_CLASSES = {"TransformedGPProfile": "PlainProfile", "AR1Table": "Pattern", "TransformedEmission": "PlainEmission"}
_OLD_CLASSES["AR1Profile"] = "TableProfile"
_OLD_TENSORS = {"ar1_variance": "spread", "raw_correlation": "correlation"}


def _gpytorch_kinds() -> tuple[type[nn.Module], ...]:
    """GPyTorch's kernel, mean, prior and constraint classes. If it is not imported, no module can be one of them."""
    if (gp := sys.modules.get("gpytorch")) is None:
        return ()
    return gp.kernels.Kernel, gp.means.Mean, gp.priors.Prior, gp.constraints.Interval


def own_state(module: nn.Module) -> dict[str, Tensor]:
    """The `state_dict` without the buffers that GPyTorch keeps for itself."""
    state = module.state_dict(keep_vars=True)
    for path, part in module.named_modules(remove_duplicate=False):
        if isinstance(part, _gpytorch_kinds()):
            for name, _ in part.named_buffers(path, remove_duplicate=False):
                state.pop(name, None)
    return state


def _plain_attributes(part: nn.Module) -> dict[str, Any]:
    """A module's number, string, tuple, array and settings attributes; private ones only if its class is a user's."""
    library = type(part).__module__.partition(".")[0] in ("sagpr", "torch", "gpytorch")
    plain = {key: value for key, value in vars(part).items() if isinstance(value, _PLAIN) and key not in _DERIVED}
    return {key: value for key, value in plain.items() if not (library and key.startswith("_"))}


def fingerprint(module: nn.Module) -> str:
    """A hash of a module's tensors, numbers and strings, and of its GPyTorch kernels and means at fixed points."""
    facts: dict[str, Any] = {name: (tensor, tensor.requires_grad) for name, tensor in own_state(module).items()}
    gpytorchs: set[nn.Module] = set()
    for path, part in module.named_modules():
        if isinstance(part, _gpytorch_kinds()):
            gpytorchs |= set(part.modules())
            # Rounding the asinh is absolute for small values, and relative for large ones. Adding 0 turns -0 into 0.
            facts[path] = [each.asinh().round(decimals=_DECIMALS) + 0 for each in _outputs(part)]
        elif part not in gpytorchs:
            facts[path] = _plain_attributes(part)
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=_as_json).encode()).hexdigest()


def _as_json(value: object) -> object:
    """Convert for JSON: an array to lists, `ProfileSettings` to its non-default fields, and anything else to None."""
    if isinstance(value, ProfileSettings):
        return dict(vars(value).items() - vars(ProfileSettings()).items())
    return value.tolist() if isinstance(value, Tensor | np.ndarray | np.generic) else None


def _outputs(part: nn.Module) -> Iterator[Tensor]:
    """A kernel's or a mean's log hyperpriors, its constraints' transforms, and its values at fixed points."""
    kernel, mean, *_ = _gpytorch_kinds()
    # Some kernels change when they are called, hence the copy. One that cannot take these points counts without them.
    with contextlib.suppress(Exception):
        if isinstance(part, kernel | mean):
            own: Any = copy.deepcopy(part).to("cpu", torch.float64)
            points = torch.logspace(-_DECADES, _DECADES, _PROBES, dtype=torch.float64, device="cpu")[:, None]
            yield from (prior.log_prob(read(owner)) for _, owner, prior, read, _ in own.named_priors())
            yield from (constraint.transform(points[..., None].log()) for constraint in own.constraints())
            yield own.forward(points, 2 * points, diag=True).to_dense() if isinstance(part, kernel) else own(points)


def fingerprint_of_format_3(module: nn.Module) -> str:
    """The digest that checkpoints up to format 3 hold: of class names, all plain attributes and all tensors."""
    digest = hashlib.sha256()
    for part in module.modules():
        name = type(part).__name__
        uncounted = ("training", "autoregressive") if name in _OLD_CLASSES else ("training",)
        plain = {k: v for k, v in vars(part).items() if isinstance(v, str | float | int | tuple) and k not in uncounted}
        digest.update(repr((_OLD_CLASSES.get(name, name), sorted(plain.items()))).encode())
    old_names = names_of_format_3(module)
    for name, tensor in module.state_dict().items():
        digest.update(old_names.get(name, name).encode() + tensor.cpu().numpy().tobytes())
    return digest.hexdigest()


def names_of_format_3(module: nn.Module) -> dict[str, str]:
    """A map from the present name of each renamed tensor of a module to its name in checkpoint format 3."""
    return {
        f"{path}.{name}": f"{path.removesuffix('table')}pattern.{_OLD_TENSORS.get(name, name)}"
        for path, part in module.named_modules(remove_duplicate=False)
        if path.endswith("table") and type(part).__name__ == "AR1Table"
        for name in part.state_dict()
    }
