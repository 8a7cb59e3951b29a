"""The Main-Side network: Li et al., "Cost-Effective Class-Imbalance Aware CNN for Vehicle
Localization and Categorization in High Resolution Aerial Images".

It classifies a 48 px chip and fits a box in it. With no extension it is the main network alone.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rsrt.training.networks.chip_trunks import Trunk, TrunkName, Valid, chip_trunk
from rsrt.training.networks.layers import PIXEL_MEAN, PIXEL_STD
from rsrt.training.networks.side_penalty import SidePenalty

CODE_SCALE = 0.2  # the last layer gives codes in this unit
FLATTEST = 4.0  # grey levels; keeps a flat chip from being standardised into contrast


@dataclass(frozen=True)
class MainSideSettings:
    """The defaults are the paper's."""

    trunk: TrunkName = "vgg-m"
    head_widths: tuple[int, int] = (64, 96)  # of a plain trunk
    standardise_chips: bool = False  # so that an answer depends on no ground beyond the chip
    dropout: float = 0.5
    extension: Literal["side", "plain", "none"] = "side"  # plain feeds the new maps to FC6
    selected_maps: int = 256
    side_relu: bool = False
    penalty_mode: Literal["global", "local", "batch"] = "global"
    penalty_weight: float = 0.135  # lambda, exp(-2)
    fix_main: bool = False  # while the extension learns
    main_share: float = 0.75  # of the budget, before the maps are selected


class Answers(NamedTuple):
    """For each window; float32 [N, ..., H, W]."""

    main: Tensor  # logits, background first
    side: Tensor  # added to them
    codes: Tensor


class MainNetwork(nn.Module):
    def __init__(self, trunk: Trunk, classes: int, values: int) -> None:
        super().__init__()
        self.common, self.conv3, self.conv4, self.conv5, self.pool5, self.fc6, self.fc7 = trunk[:7]
        self.fc8 = nn.Conv2d(trunk.hidden, 1 + classes, 1)
        self.regress = nn.Conv2d(trunk.hidden, values, 1)


class Extension(nn.Module):
    """One convolution and one fully connected layer, on selected conv3 and conv4 maps."""

    def __init__(self, maps: int, trunk: Trunk, outputs: int) -> None:
        super().__init__()
        self.selected = nn.Buffer(torch.arange(maps))
        self.filter, self.pool = Valid(maps, maps), trunk.pool5
        self.connect = nn.Conv2d(maps, outputs, trunk.reach)

    def start(self, selected: Tensor) -> None:
        """Take the `selected` maps, and change no answer as yet."""
        self.selected.copy_(selected)
        assert self.connect.bias is not None
        nn.init.zeros_(self.connect.weight)
        nn.init.constant_(self.connect.bias, 0.01)  # so that a ReLU after it is not dead

    def forward(self, third: Tensor, fourth: Tensor) -> Tensor:
        if third.shape[-1] > fourth.shape[-1]:
            third = third[..., 1:-1, 1:-1]
        maps = torch.cat([third, fourth], dim=1).index_select(1, self.selected)
        return self.connect(self.pool(self.filter(maps)))


class MainSide(nn.Module):
    def __init__(self, settings: MainSideSettings, bands: int, classes: int, values: int) -> None:
        super().__init__()
        trunk = chip_trunk(settings.trunk, bands, settings.head_widths, settings.dropout)
        self.settings, self.main = settings, MainNetwork(trunk, classes, values)
        self.extended = False  # until `extend`
        self.extension: Extension | None = None
        if settings.extension != "none":
            self.penalty = SidePenalty(settings.penalty_mode, 1 + classes)
            outputs = trunk.hidden if settings.extension == "plain" else 1 + classes
            self.extension = Extension(min(settings.selected_maps, trunk.maps), trunk, outputs)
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
        """The conv3 and conv4 maps of `images` [N, H, W, bands], in grey levels."""
        pixels = images.to(self.main.fc8.weight.dtype).permute(0, 3, 1, 2)
        if self.settings.standardise_chips:
            pixels = pixels - pixels.mean(dim=(2, 3), keepdim=True)
            spread = pixels.abs().mean(dim=(2, 3), keepdim=True)
            pixels = pixels * (0.7 * PIXEL_STD / (spread + FLATTEST)) + PIXEL_MEAN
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
            logits, codes = main.fc8(hidden).float(), main.regress(hidden).float()
        side = torch.zeros_like(logits)
        if self.extension and kind == "side":
            side = self.extension(third, fourth).float()
            side = F.relu(side) if self.settings.side_relu else side
        return Answers(logits, side, codes * CODE_SCALE)

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """Each window's class chances [N, 1 + classes, H, W] and codes [N, values, H, W]."""
        main, side, codes = self.answers(*self.maps(images))
        return (main + side if self.extended else main).softmax(dim=1), codes

    def learning(self, images: Tensor) -> Answers:
        """Its answers in a step of training."""
        if self.extended and self.settings.fix_main:
            self.main.eval().requires_grad_(False)
        return self.answers(*self.maps(images))

    def side_loss(self, main: Tensor, side: Tensor, classes: Tensor) -> dict[str, Tensor]:
        """Of the logits [M, 1 + classes], once there is a side network."""
        if not (self.extended and self.settings.extension == "side" and len(classes)):
            return {}
        return {"side": self.settings.penalty_weight * self.penalty(main.detach(), side, classes)}


def _note_selection(network: MainSide, _: object) -> None:
    """A plain flag, since a traced graph cannot branch on a tensor."""
    network.extended = bool(network.has_selected)
