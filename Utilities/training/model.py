"""The network in PyTorch. `brainshape/_methods/head/network.py` runs the same layers, by the same names, on numpy."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from brainshape._methods.head.network import INPUTS, KINDS, OUTPUTS


class Residual(nn.Module):
    """Two convolutions whose result is added to their input. It starts as the identity, so no layer needs a norm."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv3d(channels, channels, 3, padding=1) for _ in range(2))
        nn.init.zeros_(self.second.weight)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.second(relu(self.first(relu(features)), inplace=True))


def channels_last(features: Tensor) -> Tensor:
    return features.permute(0, 2, 3, 4, 1)


def channels_first(features: Tensor) -> Tensor:
    return features.permute(0, 4, 1, 2, 3)


def doubled(cells: Tensor) -> Tensor:
    """Spread [scan, z, y, x, 8 * channel] over the eight halves of each cell, as [scan, channel, z, y, x]."""
    n, z, y, x, _ = cells.shape
    halves = cells.reshape(n, z, y, x, 2, 2, -1).permute(0, 1, 4, 2, 5, 3, 6)
    return channels_first(halves.reshape(n, 2 * z, 2 * y, 2 * x, -1))


class Network(nn.Module):
    """A U-Net whose convolutions all work on cells of 4, 8 and 16 mm. Each finest cell answers for its 8 voxels."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Conv3d(INPUTS, 32, 4, stride=2, padding=1)
        self.down8, self.before = nn.Conv3d(32, 32, 2, stride=2), Residual(32)
        self.down16, self.deep = nn.Conv3d(32, 64, 2, stride=2), nn.Sequential(*(Residual(64) for _ in range(3)))
        self.kind, self.motion = nn.Linear(64, len(KINDS)), nn.Linear(64, 1)
        self.up8, self.after = nn.Linear(64, 8 * 32), Residual(32)
        self.up4 = nn.Linear(32, 8 * 32)
        self.narrow, self.fine = nn.Linear(32, 16), Residual(16)
        self.mix, self.answer = nn.Linear(48, 64), nn.Linear(64, 8 * OUTPUTS)
        self.to(memory_format=torch.channels_last_3d)

    def encode(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The features at 4, 8 and 16 mm of [scan, channel, z, y, x] inputs."""
        at4 = relu(self.stem(inputs), inplace=True)
        at8 = self.before(self.down8(at4))
        return at4, at8, self.deep(self.down16(relu(at8)))

    def kinds(self, at16: Tensor) -> Tensor:
        """The logits of the KINDS, as [scan, z, y, x, kind] on cells of 16 mm."""
        return self.kind(channels_last(relu(at16)))

    def moved(self, at16: Tensor) -> Tensor:
        """The logit of the blur by motion, as [scan, z, y, x] on cells of 16 mm."""
        return self.motion(channels_last(relu(at16)))[..., 0]

    def decode(self, at4: Tensor, at8: Tensor, at16: Tensor) -> Tensor:
        """The logits as [scan, z, y, x, output * voxel] on cells of 4 mm."""
        at8 = self.after(at8 + doubled(self.up8(channels_last(relu(at16)))))
        joined = channels_last(relu(at4 + doubled(self.up4(channels_last(relu(at8)))), inplace=True))
        fine = channels_last(self.fine(channels_first(self.narrow(joined))))
        return self.answer(relu(self.mix(torch.cat([joined, fine], dim=-1))))
