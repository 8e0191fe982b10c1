"""Refuse a torch device that is not there, before any work is sent to it."""

from bigmacs.errors import InputError


def check_device(name: str) -> None:
    """Raise `InputError` unless the device can compute in float64."""
    import torch

    try:
        torch.zeros(1, dtype=torch.float64, device=name).item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(f"Setting device cannot be {name!r}: {str(error).splitlines()[0]}") from None
