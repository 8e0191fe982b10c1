"""A profile for each of several channels, which share one alignment."""

from collections.abc import Mapping
from typing import cast

from torch import Tensor, nn

from sagpr.profiles.base import Profile


class Profiles(Profile):
    """Named profiles on one latent axis. Each channel reads, and helps to rebuild, the one that is its `profile_name`.

    Args:
        profiles: By name. They must have the same bounds. `profiles[name]` gives one back.

    Attributes:
        names: In the order given.
    """

    def __init__(self, profiles: Mapping[str, Profile]) -> None:
        bounds = {each.bounds for each in profiles.values()}
        if len(bounds) != 1:
            raise ValueError(f"it takes one or more profiles with the same bounds, not {sorted(bounds)}")
        super().__init__(bounds.pop())
        self.names, self.parts = tuple(profiles), nn.ModuleList(profiles.values())

    def __getitem__(self, name: str) -> Profile:
        if name not in self.names:
            raise KeyError(f"no profile is named {name!r}: set each channel's profile_name to one of {self.names}")
        return cast(Profile, self.parts[self.names.index(name)])

    def moments(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        raise TypeError(f"there is a profile for each of {self.names}: choose one, as in profile[{self.names[0]!r}]")

    def for_channel(self, name: str) -> Profile:
        return self[name]

    def by_channel(self) -> dict[str, Profile]:
        return {name: self[name] for name in self.names}


def joined(profiles: Mapping[str, Profile]) -> Profile:
    """One profile from those of some channels, by name: the inverse of `Profile.by_channel`."""
    return profiles[""] if list(profiles) == [""] else Profiles(profiles)
