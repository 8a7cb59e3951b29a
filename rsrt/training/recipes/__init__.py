"""How each detector is built and trained."""

from typing import TYPE_CHECKING

from rsrt.training import needs_train_extra
from rsrt.utils.registry import Registry

if TYPE_CHECKING:
    from rsrt.training.recipes.base import Recipe

RECIPES: "Registry[type[Recipe]]" = Registry(
    "detector",
    hemcnn="rsrt.training.recipes.hemcnn:HemCnnRecipe",
    aircraft="rsrt.training.recipes.aircraft:AircraftRecipe",
    lsdcff="rsrt.training.recipes.lsdcff:LsdCffRecipe",
    mabn="rsrt.training.recipes.mabn:MabnRecipe",
    mainside="rsrt.training.recipes.mainside:MainSideRecipe",
    gbvs="rsrt.training.recipes.gbvs:GbvsRecipe",
)


def find_recipe(name: str) -> "Recipe":
    with needs_train_extra():
        return RECIPES[name]()
