"""The stacks among some files: the slices of one series that belong in one volume."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from anisodiff.io.formats.dicom import damage, runs
from anisodiff.io.formats.dicom.frames import PROJECTION
from anisodiff.io.formats.dicom.identity import Series, gather, series_key
from anisodiff.io.formats.dicom.instances import Instance, Other, Slice, examine, grouped
from anisodiff.io.formats.dicom.parsing import OVER_LIMIT, quiet
from anisodiff.io.formats.dicom.splitting import is_few_in_each_plane, plane_name, split
from anisodiff.io.series import SeriesInfo
from anisodiff.io.tree import Entry, Opener

_SCOUT_NAME = re.compile(r"locali[sz]er|scout|survey|topogram|surview|\bloc\b", re.IGNORECASE)
_SUMMARY_NAME = re.compile(
    r"exam summary|dose (info|record|report|summary)|patient protocol|screen ?save", re.IGNORECASE
)


@dataclass(eq=False)
class Stack:
    """Slices of one series, echo, kind and pass, and the damaged files that may be among them.

    `notes` are warnings for whoever reads it. `companions` are the other files that it takes
    to find this stack again under the same `part`.
    """

    first: Instance
    slices: list[Slice]
    part: str = ""
    selector: str = ""
    damaged: list[Instance] = field(default_factory=list)
    series: Series | None = None
    role: str = ""
    reason: str = ""
    slabs: list[list[Slice]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    companions: list[Instance] = field(default_factory=list)

    @property
    def entries(self) -> list[Entry]:
        instances = [piece.instance for piece in self.slices] + self.damaged + self.companions
        return list(dict.fromkeys(instance.entry for instance in instances))

    @property
    def aside(self) -> str:
        """What this is if it only accompanies scans, else nothing."""
        frames = [piece.frame for piece in self.slices]
        if self.first.is_colour:
            return "colour"
        # Captures of a scout keep its position, in one view or in two.
        places = {frame.place for frame in frames if frame.is_placed}
        if self.first.is_screenshot and (len(places) < 3 or not frames[0].is_placed):
            return "screenshot"
        if not frames:
            return ""
        if marked := re.search("scout|projection|screenshot", frames[0].component):
            return marked[0]
        if self.role:
            return self.role
        if not any(frame.is_placed for frame in frames):
            return "no position"
        if is_few_in_each_plane(frames):
            return "projection" if self._is_named_a_projection else "scout"
        if _SUMMARY_NAME.search(self.first.description):
            return "screenshot"
        return "scout" if _SCOUT_NAME.search(self.first.description) else ""

    @property
    def _fault(self) -> str:
        if not self.damaged:
            return ""
        return "over a limit" if OVER_LIMIT in self.damaged[0].damage else "damaged"

    @property
    def _is_named_a_projection(self) -> bool:
        return any(map(PROJECTION.search, (*self.slices[0].frame.flavour, self.first.description)))

    def info(self) -> SeriesInfo:
        frames = [piece.frame for piece in self.slices]
        places = len({frame.place for frame in frames}) or 1
        depth = (places, len(frames) // places) if len(frames) >= 2 * places else (len(frames),)
        note = self.aside or self._fault
        # These can be filtered, as a batch does, but are not what is meant beside a volume.
        if not note and frames and places < 3 and self._is_named_a_projection:
            note = "projection"
        elif not note and len(frames) == 1 and "DERIVED" in frames[0].flavour:
            note = "picture"
        return SeriesInfo(
            selector=self.selector,
            uid=self.first.series_uid,
            number=self.first.series_number,
            description=self.first.description,
            modality=self.first.modality,
            size=(*frames[0].size, *depth) if frames else (),
            orientation=plane_name(frames),
            note=note,
            reason=self.reason,
        )


def find_stacks(
    entries: Iterable[Entry], opener: Opener, *, joins_runs: bool = True
) -> tuple[list[Stack], list[Other]]:
    """The stacks among these files, in order of series number, and the files without images."""
    with quiet():
        examined = [examine(entry, opener) for entry in entries]
        others = [item for item in examined if isinstance(item, Other)]
        instances = [item for item in examined if isinstance(item, Instance)]
        damage.mark_strays(instances)
        found = gather([instance for instance in instances if not instance.damage], opener)
        found = runs.with_runs_joined(found) if joins_runs else found
        broken = [instance for instance in instances if instance.damage]
        owned, unowned = damage.assign(broken + damage.lost_slices(others, instances), found)
        bare = Counter(other.series_uid for other in others if other.series_uid)
        stacks = [stack for series in found for stack in _stacks(series, owned[series], bare)]
    stacks += [Stack(same[0], [], damaged=same) for same in unowned]
    stacks.sort(key=lambda stack: (stack.first.series_number or 0, stack.first.series_uid))
    _name(stacks)
    return stacks, others


def _stacks(series: Series, damaged: list[Instance], bare: Counter[str]) -> list[Stack]:
    """`bare` counts the files without an image by their series UID."""
    stacks = [
        Stack(
            part.slices[0].instance,
            part.slices,
            ":".join(part.labels),
            series=series,
            role=part.role,
            reason=part.reason,
            slabs=list(part.slabs),
        )
        for part in split(series.instances)
    ]
    asides = {stack: stack.aside for stack in stacks} if len(stacks) > 1 else {}
    left_out = Counter({"repeated file(s)": len(series.copies)})
    left_out["file(s) without an image"] = bare[series.instances[0].series_uid]
    for stack, aside in asides.items():
        if aside not in ("", "slab"):
            left_out[f"image(s) that are not slices of the scan ({aside})"] += len(stack.slices)
    for stack in stacks:
        same_class = (each for each in damaged if each.is_screenshot == stack.first.is_screenshot)
        stack.damaged = list(same_class)[:1]
        own = list(dict.fromkeys(piece.instance for piece in stack.slices))
        if len(stacks) > 1 and len(split(own)) > 1:
            stack.companions = series.instances
        if not asides.get(stack):
            stack.notes += [f"Left out {n} {what}." for what, n in left_out.items() if n]
        if stack.reason:
            stack.notes.append(f"This is only a part of its series, because {stack.reason}.")
        if series.is_joined:
            stack.notes.append(
                "Each file has a study or series UID of its own. They were read as one series."
            )
        stack.notes += runs.gap_warnings(series)
        if not series.split_numbers and _counts_anew_in_each_folder(own):
            stack.notes.append(
                "Several folders hold images of this series with the same numbers. They were read "
                "as one scan: if they are of different subjects, name each folder by itself."
            )
    return stacks


def _counts_anew_in_each_folder(instances: list[Instance]) -> bool:
    """As the phases of one scan may, and as subjects do that were given the same series UID."""
    folders = grouped(instances, lambda each: each.folder)
    firsts = {min(each.frames[0].moment.number for each in same) for same in folders}
    return len(firsts) == 1 < len(folders) and 0 not in firsts


def _name(stacks: list[Stack]) -> None:
    """Give each stack the shortest selector that means no other."""
    # The damaged screenshots of a series are a stack of their own, and share its name.
    sound = {series_key(stack.first): stack.series for stack in stacks if stack.series}
    keys = [(stack, series_key(stack.first)) for stack in stacks]
    owners = {(s.first.series_number, s.series or sound.get(key) or key) for s, key in keys}
    numbers = Counter(number for number, _ in owners)
    for stack in stacks:
        number = stack.first.series_number
        name = str(number) if number is not None and numbers[number] == 1 else ""
        stack.selector = ":".join(filter(None, (name or stack.first.series_uid, stack.part)))
    uses = Counter(stack.selector for stack in stacks)
    for row, stack in enumerate(stacks, 1):
        if uses[stack.selector] > 1 or not stack.selector:
            stack.selector = f"@{row}"
