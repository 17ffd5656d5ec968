"""The choice of the PyTorch back end by a device's name. PyTorch is imported only then."""

from typing import Any

from opp_bench.energy.algorithms.backend import Backend
from opp_bench.errors import InputError, UnavailableError
from opp_bench.support.installing import pip_command


def checked_device(device: Any) -> Any:
    """Return the `torch.device` of this name, or raise `InputError` unless it can compute."""
    try:
        import torch
    except ImportError:
        command = pip_command({"opp-bench[learned]"})
        raise UnavailableError(f"This solve needs PyTorch. Run: {command}") from None
    try:
        probe = torch.zeros((), dtype=torch.float64, device=torch.device(device))
        probe.item()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        reason = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise InputError(
            f"PyTorch cannot compute on the device {device!r}: {reason}. Give 'cpu', or a GPU of "
            "this machine, such as 'cuda' or 'cuda:1'."
        ) from None
    return probe.device


def backend_on(device: Any) -> type[Backend]:
    """Return the back end that runs in PyTorch on this device."""
    device = checked_device(device)
    from opp_bench.energy.backends.torch.backend import TorchBackend

    return TorchBackend.on(device)
