"""How each kind of detector is built and trained. A model's config names one for each preset."""

from typing import TYPE_CHECKING

from rsrt.training import needs_train_extra
from rsrt.training.config import read_config
from rsrt.utils.registry import Registry

if TYPE_CHECKING:
    from rsrt.training.recipes.base import Recipe

RECIPES: "Registry[type[Recipe]]" = Registry(
    "recipe",
    rcnn="rsrt.training.recipes.rcnn:RcnnRecipe",
    windows="rsrt.training.recipes.windows:WindowRecipe",
    hemcnn="rsrt.training.recipes.hemcnn:HemCnnRecipe",
    mabn="rsrt.training.recipes.mabn:MabnRecipe",
    lsdcff="rsrt.training.recipes.lsdcff:LsdCffRecipe",
    gbvs="rsrt.training.recipes.gbvs:GbvsRecipe",
)


def find_recipe(name: str, preset: str = "edge") -> "Recipe":
    config = read_config(name)
    with needs_train_extra():
        return RECIPES[config.preset(preset).recipe](config, preset)
