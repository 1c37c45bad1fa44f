"""The paper's network (its figure 1), with the attention layer of its section 4.3 as a choice."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from stillwatch_bridge.samples import Floats
from stillwatch_models.spectrogram.images import ROWS

FILTERS = (32, 64, 128)
# The last layer's output is this many times smaller than the image, each way.
SHRINK = 4
_BATCH_WINDOWS = 64
_LEAST_RANGE = 1e-4  # of attention weights; rounding errors must not be stretched into a pattern
# An epoch is few batches, and the running statistics must keep up with it.
_NORM_MOMENTUM = 0.3


def best_device() -> torch.device:
    return torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")


@contextmanager
def repeatable() -> Iterator[None]:
    """Folds run side by side. One thread each keeps a result the same on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.backends.cudnn.flags(enabled=True, deterministic=True, allow_tf32=False):
            yield
    finally:
        torch.set_num_threads(threads)


def _attention_layer() -> nn.Conv2d:
    """It starts even. Random weights, or zeros around so small a grid, would be all that shows."""
    layer = nn.Conv2d(2, 1, 3, padding=1, padding_mode="replicate")
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


class Network(nn.Module):
    """Takes images of shape `(windows, 1, ROWS, COLUMNS)`, and gives the two classes' logits.

    It first parts an image into two channels: each column's level, and the spectrum's shape about
    that level. Levels swing by decades. Left in, they must be cancelled against some arbitrary
    band, and that band then outshines a true rhythm in the maps.

    A NaN pixel is hidden. It gets the training windows' usual shape, at the window's mean level.
    """

    mean: Tensor
    sds: Tensor

    def __init__(self, mean: Floats, sds: tuple[float, float], *, attends: bool = False) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(mean, dtype=torch.float32).reshape(ROWS, 1))
        self.register_buffer("sds", torch.tensor(sds, dtype=torch.float32).reshape(2, 1, 1))
        layers: list[nn.Module] = []
        for before, after in zip((2, *FILTERS[:-1]), FILTERS, strict=True):
            layers.append(nn.Conv2d(before, after, 3, padding=1))
            layers += [nn.MaxPool2d(2)] if after != FILTERS[-1] else []
            layers += [nn.ReLU(), nn.BatchNorm2d(after, momentum=_NORM_MOMENTUM)]
        self.layers = nn.Sequential(*layers)
        self.attention = _attention_layer() if attends else None
        self.dense = nn.Linear(FILTERS[-1] * ROWS // SHRINK, 2)
        # Training is short, and random weights that it never undid would show in the maps.
        nn.init.zeros_(self.dense.weight)
        nn.init.zeros_(self.dense.bias)

    def forward(self, images: Tensor) -> Tensor:
        features = self._features(images)
        if self.attention:
            features = features * self._attend(features)
        # The clock cuts the fragments, so a movement means the same wherever in one it falls.
        logits: Tensor = self.dense(features.mean(dim=3).flatten(1))
        return logits

    def log_odds(self, images: Floats) -> Floats:
        """Return the log-odds that each image is a case's."""
        logits = self._apply_to(images, self)
        return logits[:, 1] - logits[:, 0]

    def scores(self, images: Floats) -> Floats:
        """Return the softmax's probability that each image is a case's."""
        return self._apply_to(images, lambda batch: torch.softmax(self(batch), dim=1))[:, 1]

    def attention_maps(self, images: Floats) -> Floats:
        """Return the attention layer's weights at each image's size, from 0 (least) to 1 (most).

        A level that all of them share favours no place, and would drown the differences.
        """
        enlarge = nn.Upsample(scale_factor=SHRINK, mode="bilinear")
        weights = self._apply_to(images, lambda b: enlarge(self._attend(self._features(b))))[:, 0]
        above = weights - weights.min(axis=(1, 2), keepdims=True)
        return np.asarray(above / above.max(axis=(1, 2), keepdims=True).clip(_LEAST_RANGE))

    def as_batch(self, images: Floats) -> Tensor:
        return torch.tensor(images[:, None], device=self.mean.device)

    def _features(self, images: Tensor) -> Tensor:
        centred, hidden = images - self.mean, images.isnan()
        levels = centred.nanmean(dim=2, keepdim=True)
        shape = torch.where(hidden, 0, centred - levels)
        level = torch.where(hidden, levels.mean(dim=3, keepdim=True), levels)
        channels = torch.cat((shape, level), dim=1) / self.sds
        features: Tensor = self.layers(channels.contiguous(memory_format=torch.channels_last))
        return features

    def _attend(self, features: Tensor) -> Tensor:
        """Spatial attention (Woo et al. 2018): from the mean and the maximum over the channels."""
        assert self.attention
        pooled = torch.stack((features.mean(dim=1), features.amax(dim=1)), dim=1)
        return torch.sigmoid(self.attention(pooled))

    def _apply_to(self, images: Floats, function: Callable[[Tensor], Tensor]) -> Floats:
        self.eval()
        batches = np.array_split(images, -(-len(images) // _BATCH_WINDOWS))
        with repeatable(), torch.no_grad():
            return np.concatenate([function(self.as_batch(b)).cpu().numpy() for b in batches])
