"""Train the network that looks at a head: python Utilities/training/train.py IXI_FOLDER WORK_FOLDER

It needs the extra `training`. Run it again to resume from the last checkpoint in WORK_FOLDER. Every sample follows
from the seed and its step's number, so a resumed run gives the same weights.

At the end, copy `weights.npz` from there to brainshape/_methods/head, and `trained.npz` to Testing/methods/head. Then
raise PREPARATION and STRIPPING.
"""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from anatomy import Shape, Source
from model import Network, channels_first
from samples import Sample, human, other, training_heads
from threadpoolctl import threadpool_limits
from torch import Tensor
from torch.nn.functional import avg_pool3d, binary_cross_entropy_with_logits, log_softmax

from brainshape._core.thread_budget import thread_limit
from brainshape._methods.head.network import CELL, KINDS, OUTPUTS, inputs
from brainshape._methods.validation.phantoms import phantom

SEED = 0
PARTS = 2
"""Each step's gradient is the sum of this many, which are computed side by side, each from two samples."""

_SMALL = [(56, 56, 56), (40, 40, 104), (40, 64, 72), (48, 48, 80)]
_LARGE = [(64, 64, 112), (64, 88, 88), (80, 80, 80), (48, 96, 104)]
_MUON_RATE, _ADAM_RATE, _MOMENTUM, _DECAY = 0.012, 0.002, 0.93, 0.01
# The outline is learned first. After this share of the steps, lesions and motion are commoner and count for more.
_LATE = 0.4
_LOSS_WEIGHTS = torch.tensor([[0.08, 0.1, 1.5, 3.0, 2.0, 1.0], [0.08, 0.8, 1.5, 3.0, 2.0, 1.5]])
_WARM_UP, _CHECKPOINT_EVERY = 100, 200
_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)  # without these instructions it is slower


def shape_at(step: int, steps: int) -> Shape:
    """Small parts of heads teach most for their cost. The last steps take large ones, as real scans are."""
    random = np.random.default_rng([SEED, step])
    shapes = _LARGE if random.random() < (0.8 if step > 0.9 * steps else 0.04) else _SMALL
    return tuple(int(n) for n in random.permutation(shapes[random.integers(len(shapes))]))


def pace_at(step: int, steps: int) -> float:
    """The share of the full learning rate, which falls to nothing over the last 70% of the steps."""
    return min((step + 1) / _WARM_UP, 1, (steps - step) / (0.7 * steps))


def losses(network: Network, samples: list[Sample], outlined: bool) -> Tensor:
    """The cross-entropies of the kind and, if `outlined`, of motion, the missing brain, cranium, brain and tissues."""
    with torch.autocast("cpu", enabled=_BFLOAT16):
        features = network.encode(channels_first(torch.from_numpy(np.array([one.inputs for one in samples]))))
        kinds, moved = network.kinds(features[-1]), network.moved(features[-1])
        logits = network.decode(*features) if outlined else torch.empty(0)
    asked = torch.from_numpy(np.array([one.shares[2:, 1::2, 1::2, 1::2].sum(axis=0) for one in samples]))
    asked = avg_pool3d(asked, CELL // 2)
    kinds = log_softmax(kinds.float(), dim=-1)
    kind = -sum((kinds[n, ..., one.kind] * asked[n]).sum() for n, one in enumerate(samples)) / asked.numel()
    if not outlined:
        return torch.stack([3 * kind, *torch.zeros(5)])
    # Both as [output, 8 * cells]: a softmax across long rows is several times faster than one along short ones.
    logits = logits.flatten(0, 3).T.reshape(OUTPUTS, -1).float()
    shares = torch.from_numpy(np.array([one.shares for one in samples]))
    n, _, z, y, x = shares.shape
    shares = shares.reshape(n, -1, z // 2, 2, y // 2, 2, x // 2, 2).permute(1, 3, 5, 7, 0, 2, 4, 6).flatten(1)
    of_missing, of_cranium, of_brain, of_tissues = logits.split([1, 1, 1, OUTPUTS - 3])
    missing, cranium, tissues = shares[:1], shares[1:2], shares[2:]
    motion = torch.tensor([one.motion for one in samples])[:, None, None, None].expand_as(asked)
    brain = tissues.sum(dim=0, keepdim=True)
    return torch.stack(
        [
            kind,
            binary_cross_entropy_with_logits(moved.float(), motion, asked),
            binary_cross_entropy_with_logits(of_missing, missing),
            binary_cross_entropy_with_logits(of_cranium, cranium),
            binary_cross_entropy_with_logits(of_brain, (brain / (cranium + 1e-6)).clamp(max=1), cranium),
            -(log_softmax(of_tissues, dim=0) * tissues).sum() / brain.numel(),
        ]
    )


def gradients(network: Network, heads: list[Source], step: int, steps: int, part: int) -> tuple[Tensor, list[Tensor]]:
    """One part of a step: its losses, and their gradient."""
    random, shape = np.random.default_rng([SEED, step, part + 1]), shape_at(step, steps)
    late = step >= _LATE * steps
    with thread_limit(1):
        found = losses(network, [human(random, heads, shape, ill=late) for _ in range(2)], outlined=True)
        if step % 5 == 0:
            found = found + losses(network, [human(random, heads, shape, True), other(random, heads, shape)], False)
    return found.detach(), list(torch.autograd.grad(found @ _LOSS_WEIGHTS[int(late)], list(network.parameters())))


class Muon(torch.optim.Optimizer):
    """Momentum that is made orthogonal (Jordan et al. 2024), which needs far fewer steps than Adam.

    PyTorch's own takes no convolutions, and computes in bfloat16, which many processors lack.
    """

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for weight in group["params"]:
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                momentum.lerp_(weight.grad, 1 - _MOMENTUM)
                update = weight.grad.lerp(momentum, _MOMENTUM).flatten(1)
                tall = update.shape[0] > update.shape[1]
                update = (update.T if tall else update) / (update.norm() + 1e-12)
                for _ in range(5):  # Newton and Schulz's iteration takes each singular value to about 1
                    gram = update @ update.T
                    update = 3.4445 * update + (-4.775 * gram + 2.0315 * gram @ gram) @ update
                weight.mul_(1 - group["lr"] * _DECAY)
                weight.sub_((update.T if tall else update).reshape(weight.shape), alpha=group["lr"])


def save(folder: Path, step: int, network: Network, optimisers: list[torch.optim.Optimizer]) -> None:
    state = {"step": step, "network": network.state_dict(), "optimisers": [one.state_dict() for one in optimisers]}
    torch.save(state, folder / "checkpoint.partial")
    (folder / "checkpoint.partial").replace(folder / "checkpoint.pt")


@torch.no_grad()
def export(folder: Path, network: Network) -> None:
    """Write the weights in 16 bits, and what PyTorch makes of a part of a phantom with them."""
    network.half()
    np.savez_compressed(folder / "weights.npz", **{name: one.numpy() for name, one in network.state_dict().items()})
    network.float()
    voxels = (phantom(0, 2.0).image.voxels[32:56, 16:48, 8:48] / 4).clip(0, 255).astype(np.uint8)
    features = network.encode(channels_first(torch.from_numpy(inputs(voxels.astype(np.float32)))[None]))
    logits = network.decode(*features)[0].unflatten(-1, (OUTPUTS, 8))
    missing, cranium, brain = logits[..., :3, :].sigmoid().split(1, dim=-2)
    shares = torch.cat([missing, cranium, cranium * brain * logits[..., 3:, :].softmax(dim=-2)], dim=-2)
    kinds, motion = network.kinds(features[-1])[0].softmax(dim=-1), network.moved(features[-1])[0].sigmoid()
    some = shares[::3, ::3, ::3].contiguous()
    np.savez_compressed(folder / "trained.npz", voxels=voxels, kinds=kinds, motion=motion, shares=some)


def train(ixi: Path, folder: Path, steps: int) -> None:
    torch.manual_seed(SEED)
    torch.set_num_threads(1)
    network, heads, first = Network(), training_heads(ixi), 0
    matrices = [one for one in network.parameters() if one.ndim > 1 and len(one) > len(KINDS)]
    rest = [one for one in network.parameters() if one.ndim == 1 or len(one) <= len(KINDS)]
    optimisers = [Muon(matrices, {"lr": _MUON_RATE}), torch.optim.Adam(rest, _ADAM_RATE)]
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / "checkpoint.pt").exists():
        state = torch.load(folder / "checkpoint.pt")
        network.load_state_dict(state["network"])
        for optimiser, own in zip(optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(own)
        first = state["step"]
    recent, start = [], time.monotonic()
    with ThreadPoolExecutor(PARTS, initializer=torch.set_flush_denormal, initargs=(True,)) as pool:
        for step in range(first, steps):
            parts = [pool.submit(gradients, network, heads, step, steps, part) for part in range(PARTS)]
            found, slopes = zip(*(part.result() for part in parts), strict=True)
            for weight, *own in zip(network.parameters(), *slopes, strict=True):
                weight.grad = sum(own)
            # No odd sample may rule the momentum, and no NaN may reach the checkpoint.
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * pace_at(step, steps)
                optimiser.step()
            recent += found
            if (step + 1) % _CHECKPOINT_EVERY == 0 or step + 1 == steps:
                save(folder, step + 1, network, optimisers)
                means, minutes = torch.stack(recent).mean(dim=0).numpy().round(4), (time.monotonic() - start) / 60
                print(f"Step {step + 1}, {minutes:.1f} min. Losses: {means}", flush=True)
                recent = []
    export(folder, network)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ixi", type=Path, help="IXI's heads at 2 mm, with DLMUSE's labels and cohort.csv")
    parser.add_argument("folder", type=Path, help="for the checkpoint and the weights")
    parser.add_argument("--steps", type=int, default=12_000)
    with threadpool_limits(1):
        train(**vars(parser.parse_args()))
