"""The Main-Side network: Li et al., "Cost-Effective Class-Imbalance Aware CNN for Vehicle
Localization and Categorization in High Resolution Aerial Images".

No layer pads, so a 48 px patch gives one answer, and a larger image gives exactly the answers of
all its windows at stride 4.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.layers import ConvNorm, Stem
from rsrt.training.networks.matcher import Truth
from rsrt.training.networks.side_penalty import SidePenalty
from rsrt.training.networks.window_losses import WindowSettings, match_windows, window_losses

Conv = partial(ConvNorm, padded=False)


@dataclass(frozen=True)
class MainSideSettings(WindowSettings):
    """The defaults are the paper's."""

    tile: int = 640
    trunk: Literal["vgg-m", "edge", "deep"] = "vgg-m"
    dropout: float = 0.5
    extension: Literal["side", "plain", "none"] = "side"  # plain feeds the new maps to FC6
    selected_maps: int = 256
    side_relu: bool = False
    penalty_mode: Literal["global", "local", "batch"] = "global"
    penalty_weight: float = 0.135  # lambda, exp(-2)
    fix_main: bool = False  # while the extension learns
    main_share: float = 0.75  # of the budget, before the maps are selected
    screen_width: int = 0  # of the RPN before it; with none, it judges every window
    patches: int = 6  # learnt from for each crop, behind an RPN


class Answers(NamedTuple):
    """For each window; float32 [N, ..., H, W]."""

    main: Tensor  # logits, background first
    side: Tensor  # added to them
    deltas: Tensor


class MainNetwork(nn.Module):
    def __init__(self, settings: MainSideSettings, classes: int, deltas: int) -> None:
        super().__init__()
        self.pool5: nn.Module
        if settings.trunk == "vgg-m":
            self.widths, self.hidden, self.reach = (256, 512, 512, 512), 4096, 2
            self.common = nn.Sequential(
                Stem(3, 96, kernel=7, stride=1, padded=False),
                nn.MaxPool2d(2, 2),
                Conv(96, 256, kernel=5),
                nn.MaxPool2d(3, 2),
            )
            self.pool5 = nn.Identity()
        elif settings.trunk == "deep":
            self.widths, self.hidden, self.reach = (64, 96, 128, 128), 128, 4
            self.common = nn.Sequential(
                Stem(3, 32, kernel=4, stride=2, padded=False), Conv(32, 32), Conv(32, 64, stride=2)
            )
            self.pool5 = nn.Identity()
        else:
            self.widths, self.hidden, self.reach = (48, 64, 64, 96), 128, 3
            self.common = nn.Sequential(
                Stem(3, 32, kernel=4, stride=2, padded=False), Conv(32, 48, stride=2)
            )
            self.pool5 = nn.MaxPool2d(3, 1)
        self.conv3, self.conv4, self.conv5 = map(Conv, self.widths, self.widths[1:])
        self.fc6 = Conv(self.widths[3], self.hidden, kernel=self.reach, relu=False)
        self.fc7 = nn.Sequential(
            nn.ReLU(),
            nn.Dropout(settings.dropout),
            Conv(self.hidden, self.hidden, kernel=1),
            nn.Dropout(settings.dropout),
        )
        self.fc8 = nn.Conv2d(self.hidden, 1 + classes, 1)
        self.regress = nn.Conv2d(self.hidden, deltas, 1)


class Extension(nn.Module):
    """One convolution and one fully connected layer, on selected conv3 and conv4 maps."""

    def __init__(self, maps: int, main: MainNetwork, outputs: int) -> None:
        super().__init__()
        self.selected = nn.Buffer(torch.arange(maps))
        self.filter, self.pool = Conv(maps, maps), main.pool5
        self.connect = nn.Conv2d(maps, outputs, main.reach)

    def start(self, selected: Tensor) -> None:
        """Take the `selected` maps, and change no answer as yet."""
        self.selected.copy_(selected)
        assert self.connect.bias is not None
        nn.init.zeros_(self.connect.weight)
        nn.init.constant_(self.connect.bias, 0.01)  # so that a ReLU after it is not dead

    def forward(self, third: Tensor, fourth: Tensor) -> Tensor:
        maps = torch.cat([third[..., 1:-1, 1:-1], fourth], dim=1).index_select(1, self.selected)
        return self.connect(self.pool(self.filter(maps)))


class MainSide(nn.Module):
    def __init__(self, settings: MainSideSettings, classes: int, deltas: int = 4) -> None:
        super().__init__()
        self.settings, self.main = settings, MainNetwork(settings, classes, deltas)
        self.penalty = SidePenalty(settings.penalty_mode, 1 + classes)
        self.extended = False  # until `extend`
        self.extension: Extension | None = None
        if settings.extension != "none":
            outputs = self.main.hidden if settings.extension == "plain" else 1 + classes
            maps = min(settings.selected_maps, sum(self.main.widths[1:3]))
            self.extension = Extension(maps, self.main, outputs)
            self.has_selected = nn.Buffer(torch.tensor(False))
            self.register_load_state_dict_post_hook(_note_selection)

    def extend(self, selected: Tensor | None) -> None:
        """Bring in the extension on the `selected` maps; None leaves the main network alone."""
        if self.extension:
            self.extended = selected is not None
            self.has_selected.fill_(self.extended)
            if selected is not None:
                self.extension.start(selected)

    def maps(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """The conv3 and conv4 maps of uint8 `images` [N, H, W, 3]."""
        pixels = images.to(self.main.fc8.weight.dtype).permute(0, 3, 1, 2)
        third = self.main.conv3(self.main.common(pixels))
        return third, self.main.conv4(third)

    def answers(self, third: Tensor, fourth: Tensor) -> Answers:
        main, kind = self.main, self.settings.extension if self.extended else "none"
        hidden = main.fc6(main.pool5(main.conv5(fourth)))
        if self.extension and kind == "plain":
            hidden = hidden + self.extension(third, fourth)
        hidden = main.fc7(hidden)
        # In bfloat16 with AMX, PyTorch corrupts memory on the gradient of so narrow a layer.
        with torch.autocast(hidden.device.type, enabled=False):
            hidden = hidden.to(main.fc8.weight.dtype)
            logits, deltas = main.fc8(hidden).float(), main.regress(hidden).float()
        side = torch.zeros_like(logits)
        if self.extension and kind == "side":
            side = self.extension(third, fourth).float()
            side = F.relu(side) if self.settings.side_relu else side
        return Answers(logits, side, deltas * 0.2)

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """Each window's class chances [N, 1 + classes, H, W] and box deltas [N, 4, H, W]."""
        main, side, deltas = self.answers(*self.maps(images))
        return (main + side).softmax(dim=1), deltas

    def losses(self, images: Tensor, truths: Sequence[Truth], done: float) -> dict[str, Tensor]:
        if self.extended and self.settings.fix_main:
            self.main.eval().requires_grad_(False)
        answers = self.answers(*self.maps(images))
        main, side, deltas = (x.permute(0, 2, 3, 1).flatten(0, 2) for x in answers)
        windows = match_windows(truths, answers.main.shape[-1], self.settings)
        losses, rows = window_losses(main + side, deltas, windows, self.settings)
        if self.extended and self.settings.extension == "side":
            penalty = self.penalty(main[rows].detach(), side[rows], windows.classes[rows])
            losses["side"] = self.settings.penalty_weight * penalty
        return losses

    def examples(self, images: Tensor, truths: Sequence[Truth]) -> tuple[Tensor, Tensor]:
        """Patches [M, 48, 48, 3] from crops, which here are just that size, and their classes."""
        return images, match_windows(truths, 1, self.settings).classes


def _note_selection(network: MainSide, _: object) -> None:
    """A plain flag, since a traced graph cannot branch on a tensor."""
    network.extended = bool(network.has_selected)
