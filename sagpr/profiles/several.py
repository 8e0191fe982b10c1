"""A profile for each of several channels, which share one alignment."""

from collections.abc import Mapping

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
        part = self.parts[self.names.index(name)]
        assert isinstance(part, Profile)
        return part

    def moments(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        raise TypeError(f"there is a profile for each of {self.names}: choose one, as in profile[{self.names[0]!r}]")


def part_of(profile: Profile, name: str) -> Profile:
    """The profile that a channel with this `profile_name` reads. A single profile serves every channel."""
    return profile[name] if isinstance(profile, Profiles) else profile


def parts_of(profile: Profile) -> list[Profile]:
    """The single profiles that this one is made of."""
    return [profile[name] for name in profile.names] if isinstance(profile, Profiles) else [profile]
