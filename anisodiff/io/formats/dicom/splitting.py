"""Splitting a series into the parts that each form one volume."""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from anisodiff.io.formats.dicom import passes
from anisodiff.io.formats.dicom.frames import PROJECTION, Frame
from anisodiff.io.formats.dicom.geometry import axes_of, difference, have_one_orientation
from anisodiff.io.formats.dicom.instances import Instance, Slice, grouped
from anisodiff.io.sidecars.gradients import UNWEIGHTED

_REASONS = {
    "pass": "it covers some places more than once, or a volume has slices missing",
    "station": "its slices lie in separate places, with a gap or side by side",
    "slab": "it is made of slabs that do not form one even grid",
}


@dataclass(frozen=True, eq=False)
class Part:
    """`labels` tell it from the rest of its series, and `reason` says why, where they do not.

    `role` is `picture` for lone images beside a stack, `trace` for the mean over a diffusion
    scan's directions, and `slab` for one of the `slabs` of another part.
    """

    slices: list[Slice]
    labels: tuple[str, ...] = ()
    reason: str = ""
    role: str = ""
    slabs: tuple[list[Slice], ...] = ()

    def child(self, slices: list[Slice], label: str, reason: str = "", role: str = "") -> "Part":
        return Part(slices, (*self.labels, label), reason or self.reason, role)


def split(series: list[Instance]) -> list[Part]:
    """Each step labels only what it takes apart, so that a selector is as short as can be."""
    parts = _components(series)
    for step in (_orientations, _echoes, _kinds, _traces, _passes):
        parts = [new for part in parts for new in ([part] if part.role else step(part))]
    # Several steps may have put pictures aside under one name.
    return [
        replace(same[0], slices=[piece for part in same for piece in part.slices])
        for same in grouped(parts, lambda part: part.labels if part.role else part)
    ]


def plane_name(frames: list[Frame]) -> str:
    placed = [frame for frame in frames if frame.is_placed]
    if not placed or not have_one_orientation(placed):
        return "mixed" if placed else ""
    normal = np.cross(placed[0].orientation[:3], placed[0].orientation[3:])
    return ("sagittal", "coronal", "axial")[int(np.abs(normal).argmax())]


def is_few_in_each_plane(frames: list[Frame]) -> bool:
    """As in a three-plane scout, or in views from all around. Angled stacks are neither."""
    planes = grouped(frames, lambda frame: tuple(round(c, 2) for c in frame.orientation))
    most = max(map(len, planes))
    if len(planes) < 3 or most > 5:
        return False
    return most == 1 or len({plane_name(same[:1]) for same in planes} - {""}) == 3


def _components(series: list[Instance]) -> list[Part]:
    def kind(piece: Slice) -> str:
        if piece.instance.is_colour:
            return "colour"
        is_stray = piece.instance.is_screenshot and not only_captures
        return "screenshot" if is_stray else piece.frame.component

    only_captures = all(instance.is_screenshot for instance in series)
    slices = [Slice(instance, frame) for instance in series for frame in instance.frames]
    kinds = sorted(grouped(slices, kind), key=lambda same: kind(same[0]))
    return [Part(same, (kind(same[0]),) * (len(kinds) > 1)) for same in kinds]


def _orientations(part: Part) -> list[Part]:
    frames = [piece.frame for piece in part.slices]
    if have_one_orientation(frames) or is_few_in_each_plane(frames):
        return [part]
    groups = _alike(part.slices, lambda frame: frame.orientation if frame.is_placed else ())
    return _apart(part, groups, lambda same: plane_name([same[0].frame]))


def _echoes(part: Part) -> list[Part]:
    frames = [piece.frame for piece in part.slices]
    numbers = {frame.echo[0] for frame in frames} - {0}
    times = {frame.echo[1] for frame in frames} - {0}
    # Some scanners let the echo time drift a little from slice to slice.
    drifts = len(numbers) < 2 and (not times or max(times) < 1.05 * min(times))
    is_single = drifts and (len(times) < 2 or len({each.place for each in frames}) == len(frames))
    if is_single or not have_one_orientation(frames):
        return [part]
    echoes = sorted(grouped(part.slices, lambda s: s.frame.echo), key=lambda e: e[0].frame.echo)
    return [
        replace(part, slices=echo, labels=(f"echo{number}", *part.labels))
        for number, echo in enumerate(echoes, 1)
    ]


def _kinds(part: Part) -> list[Part]:
    """Images of other sizes, and other kinds of image of the same place."""
    if not have_one_orientation([piece.frame for piece in part.slices]):
        return [part]
    groups = []
    for shaped in _alike(part.slices, lambda f: (*f.size, *f.pixel_spacing) * f.is_placed):
        flavours = grouped(shaped, lambda piece: piece.frame.flavour)
        groups += [shaped] if len(flavours) == 1 or _follow_on(flavours) else flavours

    def name(same: list[Slice]) -> str:
        others = {word for group in groups if group is not same for word in group[0].frame.flavour}
        own = [word for word in same[0].frame.flavour if word not in others] or ["plain"]
        return re.sub(r"[^a-z0-9]+", "-", own[-1].lower())[:24].strip("-")

    return _apart(part, groups, name)


def _traces(part: Part) -> list[Part]:
    """A trace beside the directions that it was computed from has no place in their table."""
    traces, acquired = list[Slice](), list[Slice]()
    for piece in part.slices:
        weighting = piece.frame.weighting
        (traces if weighting and weighting.is_trace else acquired).append(piece)
    weightings = [each for piece in acquired if (each := piece.frame.weighting)]
    if not traces or not any(each.b > UNWEIGHTED and any(each.direction) for each in weightings):
        return [part]
    counts = Counter(piece.frame.place for piece in traces)
    if counts.keys() != {piece.frame.place for piece in acquired} or len(set(counts.values())) > 1:
        return [part]
    return [replace(part, slices=acquired), part.child(traces, "trace", role="trace")]


def _passes(part: Part) -> list[Part]:
    first = part.slices[0]
    is_alike = not any(difference(first.frame, piece.frame) for piece in part.slices)
    if first.instance.is_colour or not is_alike or not (found := passes.divide(part.slices)):
        return [part]
    role, reason = "slab" * (found.name == "slab"), _REASONS[found.name]
    children = [
        part.child(slices, f"{found.name}{number}", reason, role)
        for number, slices in enumerate(found.parts, 1)
    ]
    return [replace(part, slabs=tuple(found.parts)), *children] if role else children


def _alike(slices: list[Slice], key: Callable[[Frame], Hashable]) -> list[list[Slice]]:
    """Groups with one value of `key`, joined where they differ only by rounding."""
    groups: list[list[Slice]] = []
    for same in grouped(slices, lambda piece: key(piece.frame)):
        near = (old for old in groups[-64:] if not difference(old[0].frame, same[0].frame))
        if home := next(near, None):
            home += same
        else:
            groups.append(same)
    return groups


def _follow_on(groups: list[list[Slice]]) -> bool:
    """Whether each has a stretch of its own, as when a CT changes its kernel at the neck."""
    axes = axes_of(groups[0][0].frame)
    if axes is None or min(map(len, groups)) < 2:
        return axes is None
    heights = [np.array([piece.frame.position for piece in same]) @ axes[2] for same in groups]
    ends = np.array(sorted((each.min(), each.max()) for each in heights))
    return bool((ends[1:, 0] > ends[:-1, 1] + 0.02).all())


def _apart(part: Part, groups: list[list[Slice]], name: Callable[[list[Slice]], str]) -> list[Part]:
    """A part for each stack among the groups, and one for the pictures beside them."""
    main = max(groups, key=lambda same: (same[0].frame.is_placed, len(same)))
    if len(groups) == 1 or len(main) == 1 or not main[0].frame.is_placed:
        return [part]
    belongs, has_pictures = _membership(main), len({piece.frame.place for piece in main}) >= 3
    stacks, pictures = [main], []
    for same in (same for same in groups if same is not main):
        if all(map(belongs, same)):
            main += same
        elif has_pictures and _are_pictures([piece.frame for piece in same]):
            pictures += same
        else:
            stacks.append(same)
    beside = [part.child(pictures, "picture", role="picture")] if pictures else []
    if len(stacks) == 1:
        left_out = set(map(id, pictures))
        return [replace(part, slices=[s for s in part.slices if id(s) not in left_out]), *beside]
    stacks.sort(key=lambda same: min((s.frame.moment, s.frame.position) for s in same))
    labels = list(map(name, stacks)) if len(stacks) <= 64 else [""]
    if "" in labels or len(set(labels)) < len(labels):
        labels = [f"stack{number}" for number in range(1, len(stacks) + 1)]
    unlike = difference(stacks[0][0].frame, stacks[1][0].frame) or "image types"
    reason = f"its slices have different {unlike}"
    return [*(part.child(*pair, reason) for pair in zip(stacks, labels, strict=True)), *beside]


def _are_pictures(frames: list[Frame]) -> bool:
    """A lone image, images without a place, or derived images that all show one place."""
    is_one_view = len({frame.place for frame in frames}) == 1 and "DERIVED" in frames[0].flavour
    return len(frames) == 1 or not frames[0].is_placed or is_one_view


def _membership(stack: list[Slice]) -> Callable[[Slice], bool]:
    """A test for odd images that are slices of `stack` all the same, and must not be left out.

    Such an image lies where the stack lacks a slice or where it would go on, or it differs from
    the slices only in having lost its place. A projection among slices is never one.
    """
    model, counts = stack[0].frame, Counter(piece.frame.place for piece in stack)
    axes = axes_of(model)
    places = np.array(sorted(counts, key=lambda at: 0 if axes is None else float(axes[2] @ at)))
    steps = np.diff(places, axis=0)
    step = min(steps, key=lambda gap: float(gap @ gap), default=np.zeros(3))
    near, depth = max(0.1 * float(np.linalg.norm(step)), 0.02), max(counts.values())
    full = np.array([at for at, count in counts.items() if count == depth])
    expected = np.concatenate([places - step, places, places + step])

    def belongs(piece: Slice) -> bool:
        frame = piece.frame
        if any(map(PROJECTION.search, set(frame.flavour) - set(model.flavour))):
            return False
        if not frame.is_placed:
            is_alike = (frame.size, frame.flavour) == (model.size, model.flavour)
            has_traces = bool(frame.position or frame.orientation)
            return is_alike and (has_traces or "DERIVED" not in frame.flavour)
        is_expected, is_taken = (
            np.abs(spots - frame.position).max(axis=1).min() <= near for spots in (expected, full)
        )
        return bool(is_expected and not is_taken)

    return belongs
