"""The joint fit of a target and its neighbours in one interval."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtbkg.estimators.neighbours.free_source import FreeSource, Neighbour
from gtbkg.sources.shapes import PowerLaw
from gtbkg.stats.field_background import FieldBackground, Solution
from gtbkg.stats.likelihood import BackgroundCounts, SourceLikelihood
from gtbkg.utils.arrays import Array, linear_weights, ratio
from gtbkg.utils.ranges import Range

# A free spectrum is the best of these power laws, times a factor that is fitted at a few energies.
_INDICES = np.arange(1.2, 4.5, 0.4)
# There are two such energies, and one more above each of these counts.
_COUNTS_FOR_NODES = 30, 150, 600, 2000
# They are spread over this many e-folds from emin, beyond which the PSF is sharp.
_NODES_SPAN = np.log(100.0)
# Under a bright source little of the background is left, but never none.
_LEAST_BASE = 1e-4
# Among so many events, a neighbour whose squared correlation with the target is under this is held.
_MANY_EVENTS, _LEAST_CORRELATION = 100, 0.003


@dataclass(frozen=True, eq=False)
class Member:
    """A free source in one interval.

    `templates` (template, event) are s / b for one count of each part of its spectrum, and `exposure`
    (cm² s) is that of its best power law. The background held `usual_counts` of it, which made a
    `usual_share` of the rate at each event.
    """

    source: FreeSource
    templates: Array
    exposure: float
    usual_share: Array
    usual_counts: float

    @property
    def neighbour(self) -> Neighbour:
        return self.source.neighbour


@dataclass(frozen=True, eq=False)
class FieldFit:
    """The sources that are fitted over the `predicted` background, between the METs `span`.

    Attributes
    ----------
    rows : slice
        The interval's rows of the dataset's photons.
    members : tuple of Member
        The `target`, if there is one, and its neighbours.
    is_moved : bool
        Whether the target had to be moved from its given position to fit its photons.
    is_confused : bool
        Whether the data cannot tell the target from a neighbour.
    """

    span: Range
    rows: slice
    predicted: BackgroundCounts
    members: tuple[Member, ...] = ()
    target: Member | None = None
    is_moved: bool = False
    is_confused: bool = False

    @property
    def neighbours(self) -> list[Member]:
        return [one for one in self.members if one is not self.target]

    def plus(self, source: FreeSource, as_target: bool = False) -> FieldFit:
        """Return the fit with one more source."""
        none = np.zeros((0, self.rows.stop - self.rows.start))
        member = Member(source, none, 0.0, *source.usual_part(self.span, self.rows))
        emptied = replace(self, members=(*self.members, member))
        likelihood = source.likelihood(self.span, self.rows, emptied.base, emptied.background)
        weights, exposure = _parts_of_spectrum(likelihood, source.power_law)
        templates = likelihood.per_count(weights) * emptied.base
        member = replace(member, templates=templates, exposure=exposure)
        target = member if as_target else self.target
        return replace(self, members=(*self.members, member), target=target)

    def plus_usual_spectrum(self, source: FreeSource) -> FieldFit:
        """Return the fit with a catalogued source's flux free, and its spectrum as the background has it."""
        share, counts = source.usual_part(self.span, self.rows)
        member = Member(source, ratio(share[None], counts), np.nan, share, counts)
        return replace(self, members=(*self.members, member))

    def without(self, member: Member | None) -> FieldFit:
        """Return the fit with a source gone, or back at its usual flux."""
        members = tuple(one for one in self.members if one is not member)
        return replace(self, members=members, target=None if member is self.target else self.target)

    def emptied(self, member: Member) -> FieldFit:
        """Return the fit with no flux at all from a source."""
        others = self.without(member)
        return replace(
            others, members=(*others.members, replace(member, templates=member.templates[:0]))
        )

    @cached_property
    def base(self) -> Array:
        """The share of the background at each event that is left without the members' usual flux."""
        base = np.ones(self.rows.stop - self.rows.start)
        return np.maximum(base - sum(one.usual_share for one in self.members), _LEAST_BASE)

    @cached_property
    def background(self) -> BackgroundCounts:
        """What is left of the background, with every member free. Rates are relative to `base`."""
        left = self.predicted.counts - sum(one.usual_counts for one in self.members)
        plain = replace(self.predicted, counts=max(left, 0.01 * self.predicted.counts))
        if not any(len(one.templates) for one in self.members):
            return plain
        return FieldBackground.of(
            plain, np.vstack([one.templates for one in self.members]) / self.base
        )

    @cached_property
    def _solution(self) -> Solution:
        return FieldBackground.of(self.background, np.zeros((0, len(self.base)))).solve()

    @property
    def log_likelihood(self) -> float:
        return self._solution.value + float(np.log(self.base).sum())

    @property
    def total(self) -> Array:
        """The fitted rate at each event, over the predicted background's."""
        return self._solution.rate * self.base

    @property
    def rate_under_target(self) -> Array:
        """The rate at each event of the background and the neighbours, over the predicted background's."""
        return self.base + sum(self.rate_of(one) for one in self.neighbours)

    @property
    def is_outshone(self) -> bool:
        """Whether most of the counts that the target would be given alone are its neighbours'."""
        if not (self.target and self.neighbours):
            return False
        alone = replace(self, members=(self.target,))
        return self.counts_of(self.target) < alone.counts_of(self.target) / 2

    def gain_over(self, other: FieldFit) -> float:
        """Return the TS that this fit gains over another of the same events."""
        return 2 * (self.log_likelihood - other.log_likelihood)

    @property
    def gains(self) -> dict[Neighbour, float]:
        """The `gain_of` each neighbour."""
        return {one.neighbour: self.gain_of(one) for one in self.neighbours}

    def gain_of(self, member: Member) -> float:
        """Return the TS of a source's change from what the background held of it."""
        return self.gain_over(self.without(member))

    def rate_of(self, member: Member) -> Array:
        """Return a source's fitted rate at each event, over the predicted background's."""
        return self._amounts(member) @ member.templates

    def counts_of(self, member: Member) -> float:
        """Return a source's fitted counts."""
        return float(self._amounts(member).sum())

    def _amounts(self, member: Member) -> Array:
        earlier = self.members[: self.members.index(member)]
        first = 1 + sum(len(one.templates) for one in earlier)
        return self._solution.amounts[first : first + len(member.templates)]

    def beside_neighbours(self, alone: SourceLikelihood) -> SourceLikelihood:
        """Return the target's likelihood with its neighbours free, from that without them."""
        if not self.neighbours:
            return alone
        held = [one for one in self.neighbours if self._is_independent(one)]
        free = [one.templates for one in self.neighbours if one not in held]
        base = self.base + sum(self.rate_of(one) for one in held)
        background = self.background.plus(sum(map(self.counts_of, held)))
        if free:
            background = FieldBackground.of(background, np.vstack(free) / base)
        return replace(alone, background=background, rescaling=alone.rescaling * base)

    def _is_independent(self, member: Member) -> bool:
        """Whether freeing a neighbour would change nothing for the target, and only cost time."""
        if self.target is None or len(self.base) < _MANY_EVENTS:
            return False
        own, others = (one.templates / self.total for one in (self.target, member))
        squared = ratio((own @ others.T) ** 2, np.outer(*(np.sum(x**2, 1) for x in (own, others))))
        return bool(squared.max() < _LEAST_CORRELATION)


def _parts_of_spectrum(likelihood: SourceLikelihood, grid: PowerLaw) -> tuple[Array, float]:
    """Weights (true energy, part) that add up to the best power law, and the exposure to that."""
    weights = grid.weights(_INDICES[:, None])
    counts, values, _ = likelihood.background.maximised(likelihood.per_count(weights), 0.03)
    best = int(np.argmax(values)) if counts.any() else len(_INDICES) // 3
    nodes = 2 + int(np.searchsorted(_COUNTS_FOR_NODES, counts[best]))
    reach = min(np.log(grid.band.high / grid.band.low), _NODES_SPAN)
    place = np.clip(np.log(grid.bins.log_centre / grid.band.low) / reach, 0, 1)
    parts = weights[:, best, None] * linear_weights(place, np.linspace(0, 1, nodes))
    return parts, float(likelihood.exposure @ weights[:, best])
