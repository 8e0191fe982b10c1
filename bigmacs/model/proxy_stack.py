"""Initialise a stack of any proxy: shift and scale the cores to agree, and fit each to the others' stack."""

import copy
import functools
from collections.abc import Mapping
from typing import cast

import numpy as np
import torch

from bigmacs.arrays import Floats
from bigmacs.data import Stack
from bigmacs.model.base import CoreSignal
from bigmacs.model.likelihoods import proxy
from bigmacs.model.redundancy import FEWEST_IN_COMMON, tempering_weights
from bigmacs.model.stack_profile import profile_from
from bigmacs.settings import Settings
from sagpr import Alignment, GaussianProcessProfile, Observations, ProductEmission, Workers
from sagpr.extension import refine, seeded

# The stack may reach this share of its span beyond the cores' first ages.
_MARGIN = 0.2
_DRAWS, _STANDARDISING_ROUNDS = 25, 5


def initialise(
    name: str, alignments: Mapping[str, Alignment], settings: Settings, workers: Workers
) -> tuple[list[CoreSignal], GaussianProcessProfile]:
    """Build a first stack of the proxy `name` from its cores' alignments, and give each signal a channel for it."""
    records, latents = [], []
    for _, alignment in sorted(alignments.items()):
        signal, draws = cast(CoreSignal, alignment.signal), alignment.draws
        (table,) = (each for each in signal.core.proxies if each.name == name)
        records.append(proxy.block_means(signal.core, table, float(draws[:, -1].median() - draws[:, 0].median())))
        latents.append(draws[:, torch.searchsorted(signal.positions, draws.new_tensor(records[-1][0]))])
    ages = [each.median(0).values.cpu().numpy() for each in latents]
    values = _standardised(ages, [each for _, each in records])
    young, old = min(float(each[:, 0].min()) for each in latents), max(float(each[:, -1].max()) for each in latents)
    bounds = (young - _MARGIN * (old - young), old + _MARGIN * (old - young))
    spacing = float(f"{np.median([np.ptp(each) / len(each) for each in ages]):.1g}")
    pooled = np.concatenate(values)
    flat = Stack(name, np.round(np.array(bounds) / spacing) * spacing, pooled.mean(), pooled.std())
    profile = profile_from(flat, spacing, settings)
    channels = [
        proxy.StackedProxy(at, own, profile.bounds, spacing).to(settings.device)
        for (at, _), own in zip(records, values, strict=True)
    ]
    seen = [channel.for_profile(latent[:_DRAWS]) for channel, latent in zip(channels, latents, strict=True)]
    generator = seeded(settings.seed, "first stack", device=settings.device)
    profile.rebuild_from(Observations.joined(seen), generator, Workers())
    tasks = [
        functools.partial(_join_stack, name, alignments[core], channel, profile, seen[:n] + seen[n + 1 :], settings)
        for n, (core, channel) in enumerate(zip(sorted(alignments), channels, strict=True))
    ]
    return workers.map(tasks, "Matching the stack"), profile


def _standardised(ages: list[Floats], values: list[Floats]) -> list[Floats]:
    """Each core's values less a fitted shift and over a fitted scale, so that the cores agree where they overlap.

    The mean shift is 0 and the mean log of the scales too, so the stack is in the proxy's own units.
    """
    middle = np.mean([each.mean() for each in values])
    shift, log_scale = np.zeros((2, len(values)))

    def centred(core: int) -> Floats:
        return np.asarray((values[core] - middle - shift[core]) / np.exp(log_scale[core]))

    for _ in range(_STANDARDISING_ROUNDS):
        for core, (age, value) in enumerate(zip(ages, values, strict=True)):
            others = [np.interp(age, ages[n], centred(n), np.nan, np.nan) for n in range(len(values)) if n != core]
            # Each is compared alone: a mean of several has less noise, and would pass for a smaller amplitude.
            pairs = [(value[both], row[both]) for row in others if (both := np.isfinite(row)).sum() >= FEWEST_IN_COMMON]
            if pairs := [(own, theirs) for own, theirs in pairs if np.ptp(own) and np.ptp(theirs)]:
                counts, ratios = [len(own) for own, _ in pairs], [own.std() / theirs.std() for own, theirs in pairs]
                log_scale[core] = np.average([np.log(each) for each in ratios], weights=counts)
                gaps = [own.mean() - middle - np.exp(log_scale[core]) * theirs.mean() for own, theirs in pairs]
                shift[core] = np.average(gaps, weights=counts)
        log_scale -= log_scale.mean()
        shift -= np.exp(log_scale) * shift.mean() / np.exp(log_scale).mean()
    return [middle + centred(core) for core in range(len(values))]


@torch.no_grad()
def _join_stack(
    name: str,
    first: Alignment,
    channel: proxy.StackedProxy,
    profile: GaussianProcessProfile,
    others: list[Observations],
    settings: Settings,
) -> CoreSignal:
    """A copy of a core's signal with the stack's `channel`, fitted to a stack of the `others` to avoid overfitting.

    Where they overlap it, this channel and that of the proxy's own target are tempered, so the values count once.
    """
    signal, latent = cast(CoreSignal, copy.deepcopy(first.signal)), first.draws[:, first.signal.sites(channel)]
    if others:
        generator = seeded(settings.seed, "others", signal.name, device=settings.device)
        profile = profile.rebuilt_from_others(Observations.joined(others), generator)
    channel.refresh(profile)
    channel.restart(latent, profile)
    channel.learn_coherence(latent)
    earlier = signal.proxy_matches.get(name)
    if not others:
        channel.weights = 0 * channel.weights
    elif earlier is not None:
        kept, own = tempering_weights(
            [proxy.residuals(each, first) for each in (earlier.channel.likeliest, channel)], fixed=0
        )
        earlier.channel.weights = earlier.channel.weights * latent.new_tensor(kept)
        channel.weights = latent.new_tensor(own)
    signal.emission = ProductEmission(signal.emission, channel)
    before = first.draws.median(0).values.cpu().numpy()[signal.columns] if earlier is None else earlier.before
    signal.proxy_matches[name] = proxy.ProxyMatch(channel, None, None, before, np.array([profile.bounds] * 3))
    return cast(CoreSignal, refine(signal, profile, settings.sampler, (settings.seed, "stack")).signal)


def retarget(signal: CoreSignal, stack: Stack) -> None:
    """Record a built `stack` as the target of the core's proxy, if that proxy helped to build it."""
    if stack.proxy in signal.proxy_matches:
        target, core = stack.as_target(), signal.core
        proxies = [each.aligned_to(target, 1) if each.name == stack.proxy else each for each in core.proxies]
        signal.core = core.with_tables(proxies=proxies)
