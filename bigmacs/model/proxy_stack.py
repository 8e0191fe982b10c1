"""Start a stack of any proxy: put the cores' values on one level, and learn how each matches the others."""

import copy
import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import torch

from bigmacs.data.cores import Floats
from bigmacs.data.stacks import Stack
from bigmacs.model.continuous import proxy
from bigmacs.model.continuous.overlap import shares
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.model.stack_profile import profile_from
from bigmacs.settings import Settings
from sagpr.emissions.multiscale.emission import MultiscaleEmission
from sagpr.emissions.product import ProductEmission
from sagpr.inference.em import Alignment
from sagpr.inference.matching import refine
from sagpr.numerics.tensors import seeded
from sagpr.profiles.gaussian_process import GaussianProcessProfile
from sagpr.profiles.observations import Observations
from sagpr.runtime.threads import one_thread
from sagpr.runtime.workers import Workers

# The stack may reach this share of its span beyond the cores' first ages.
_MARGIN = 0.2
_DRAWS, _LEVELLING_ROUNDS, _FEWEST_IN_COMMON = 25, 5, 5


def start(
    name: str, alignments: Mapping[str, Alignment], settings: Settings, workers: Workers
) -> tuple[list[ContinuousSignal], GaussianProcessProfile]:
    """The signals of the cores that have the proxy `name`, with a channel for its stack, and the first stack."""
    records, latents = [], []
    for _, alignment in sorted(alignments.items()):
        signal, draws = alignment.signal, alignment.draws
        assert isinstance(signal, ContinuousSignal)
        (table,) = (each for each in signal.core.proxies if each.name == name)
        records.append(proxy.blocks(signal.core, table, float(draws[:, -1].median() - draws[:, 0].median())))
        latents.append(draws[:, torch.searchsorted(signal.positions, draws.new_tensor(records[-1][0]))])
    ages = [each.median(0).values.cpu().numpy() for each in latents]
    values = _levelled(ages, [each for _, each in records])
    young, old = min(float(each[:, 0].min()) for each in latents), max(float(each[:, -1].max()) for each in latents)
    bounds = (young - _MARGIN * (old - young), old + _MARGIN * (old - young))
    spacing = float(f"{np.median([np.ptp(each) / len(each) for each in ages]):.1g}")
    pooled = np.concatenate(values)
    profile = profile_from(
        Stack(name, np.round(np.array(bounds) / spacing) * spacing, pooled.mean(), pooled.std()), spacing, settings
    )
    channels = [
        proxy.StackedProxy(at, own, profile.bounds, spacing).to(settings.device)
        for (at, _), own in zip(records, values, strict=True)
    ]
    seen = [channel.for_profile(latent[:_DRAWS]) for channel, latent in zip(channels, latents, strict=True)]
    with one_thread():
        generator = seeded(settings.seed, "first stack", device=settings.device)
        profile.rebuild_from(Observations.joined(seen), generator, Workers())
    tasks = [
        functools.partial(
            _joined, name, alignments[core], channel, profile, seen[:number] + seen[number + 1 :], settings
        )
        for number, (core, channel) in enumerate(zip(sorted(alignments), channels, strict=True))
    ]
    return workers.map(tasks, "Matching the stack"), profile


def _levelled(ages: list[Floats], values: list[Floats]) -> list[Floats]:
    """Each core's values, less a shift and over a scale, so that they agree where they overlap.

    The mean shift is 0 and the mean log of the scales too, so the stack is in the proxy's own units.
    """
    middle = np.mean([each.mean() for each in values])
    shift, log_scale = np.zeros((2, len(values)))
    for _ in range(_LEVELLING_ROUNDS):
        for number, (age, value) in enumerate(zip(ages, values, strict=True)):
            others = np.ma.masked_invalid(
                [
                    np.interp(
                        age,
                        ages[other],
                        (values[other] - middle - shift[other]) / np.exp(log_scale[other]),
                        np.nan,
                        np.nan,
                    )
                    for other in range(len(values))
                    if other != number
                ]
                or np.full((1, len(age)), np.nan)
            )
            # Each is compared alone: a mean of several has less noise, and would pass for a smaller amplitude.
            pairs = [(value[~row.mask], row.compressed()) for row in others if row.count() >= _FEWEST_IN_COMMON]
            if pairs := [(own, theirs) for own, theirs in pairs if np.ptp(own) and np.ptp(theirs)]:
                counts = [len(own) for own, _ in pairs]
                log_scale[number] = np.average(
                    [np.log(own.std() / theirs.std()) for own, theirs in pairs], weights=counts
                )
                gaps = [own.mean() - middle - np.exp(log_scale[number]) * theirs.mean() for own, theirs in pairs]
                shift[number] = np.average(gaps, weights=counts)
        log_scale -= log_scale.mean()
        shift -= np.exp(log_scale) * shift.mean() / np.exp(log_scale).mean()
    return [
        middle + (each - middle - by) / np.exp(over) for each, by, over in zip(values, shift, log_scale, strict=True)
    ]


@torch.no_grad()
def _joined(
    name: str,
    first: Alignment,
    channel: proxy.StackedProxy,
    profile: GaussianProcessProfile,
    others: list[Observations],
    settings: Settings,
) -> ContinuousSignal:
    """A core's signal with the `channel`, learned against the stack of the `others`: its own would fit too well.

    Where those reach, the stack and the proxy's first target share what its values tell.
    """
    signal = copy.deepcopy(first.signal)
    assert isinstance(signal, ContinuousSignal)
    latent, number = first.draws[:, signal.sites(channel)], len(signal.emission.channels())
    if others:
        generator = seeded(settings.seed, "others", signal.name, device=settings.device)
        profile = profile.rebuilt_from_others(Observations.joined(others), generator)
    channel.follow(profile)
    channel.place(latent, profile)
    channel.offer(torch.full_like(channel.widths, 0.5)[None], [len(channel.widths)])
    channel.learn(latent, profile)
    link = signal.links.get(name)
    if not others:
        channel.weights = 0 * channel.weights
    elif link is not None:
        target = signal.emission.channels()[link.channel]
        assert isinstance(target, MultiscaleEmission)
        kept, own = shares([proxy.misfit(target, first), proxy.misfit(channel, first)], fixed=0)
        target.weights, channel.weights = target.weights * latent.new_tensor(kept), latent.new_tensor(own)
    signal.emission = ProductEmission(signal.emission, channel)
    signal = refine(signal, profile, settings.sampler, (settings.seed, "stack"))[1].signal
    assert isinstance(signal, ContinuousSignal)
    before = first.draws.median(0).values.cpu().numpy()[signal.columns] if link is None else link.before
    signal.links[name] = proxy.Link(number, 1, None, None, before, np.array([profile.bounds] * 2))
    return signal


def on_stack(signal: ContinuousSignal, stack: Stack) -> None:
    """Make the built stack the target of the signal's proxy of its name."""
    proxies = [
        each.aligned_to(stack.as_target(), 1) if each.name == stack.proxy else each for each in signal.core.proxies
    ]
    signal.core = dataclasses.replace(signal.core, proxies=proxies)
