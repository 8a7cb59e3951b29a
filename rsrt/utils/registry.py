"""Tables of named parts that are imported only when chosen."""

from collections.abc import Iterator
from pkgutil import resolve_name
from typing import Generic, TypeVar

from rsrt.utils.errors import UsageError

Part = TypeVar("Part")


class Registry(Generic[Part]):
    """Maps each name to the place of its part, as `package.module:attribute`."""

    def __init__(self, noun: str, **places: str) -> None:
        self._noun, self._places = noun, places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def check(self, name: str) -> None:
        if name not in self._places:
            raise UsageError(f"no {self._noun} is called {name!r}; choose from {', '.join(self)}")

    def __getitem__(self, name: str) -> Part:
        self.check(name)
        return resolve_name(self._places[name])
