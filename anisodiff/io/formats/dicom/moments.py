"""When each slice was acquired, and the time between the volumes of a series."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from anisodiff.io.formats.dicom import vendors
from anisodiff.io.formats.dicom.attributes import Attributes, Numbers, as_numbers

# Seconds. A shorter repetition time is that of one line of k-space, and not of a volume.
_SHORTEST_VOLUME = 0.05
_DAY = 86400
_LONGEST_SERIES = 18 * 3600

# The Image Type term of a Siemens XA run that was split into series, and the numbers that it gets.
SPLIT, SERIES_PER_RUN = "MFSPLIT", 1000


class Moment(NamedTuple):
    """It sorts as the volumes do. Times are in seconds, and 0 stands for unknown."""

    split_number: float  # the series number, where a run has a series for each volume
    temporal_position: float
    day: int
    clock: float
    acquisition: float
    step: Numbers  # within one repeat of a Philips ASL or diffusion scan
    trigger: float
    offset: float  # from the start of the series
    cardiac_phase: float
    number: float
    indices: Numbers
    frame: int


class Timing(NamedTuple):
    """What else may tell the time between volumes, in seconds."""

    repetition: float
    resolution: float
    content: float  # a time of day


def read_timing(found: Attributes) -> Timing:
    return Timing(
        found.number("RepetitionTime") / 1000,
        found.number("TemporalResolution") / 1000,
        _seconds(_time_in(found.text("FrameReferenceDateTime")) or found.text("ContentTime")),
    )


def read_moment(found: Attributes, index: int) -> Moment:
    stamp = found.text("FrameAcquisitionDateTime", "AcquisitionDateTime")
    day, time = stamp[:8], _time_in(stamp)
    offset = (
        found.numbers("TemporalPositionTimeOffset")
        or found.private_numbers(vendors.PHILIPS_START_TIME)
        or (found.number("FrameReferenceTime") / 1000,)
    )
    return Moment(
        split_number=_split_number(found),
        temporal_position=found.number("TemporalPositionIndex", "TemporalPositionIdentifier"),
        day=_day(day or found.text("AcquisitionDate")),
        clock=_seconds(time or found.text("AcquisitionTime")),
        acquisition=found.number("FrameAcquisitionNumber", "AcquisitionNumber"),
        step=_step(found),
        trigger=found.number("NominalCardiacTriggerDelayTime", "TriggerTime") / 1000,
        offset=offset[0],
        cardiac_phase=found.number("NominalPercentageOfCardiacPhase"),
        number=found.number("InstanceNumber"),
        indices=found.numbers("DimensionIndexValues"),
        frame=index,
    )


def _split_number(found: Attributes) -> float:
    """Siemens XA's classic export numbers the volumes of run 7 as series 7001, 7002 and so on."""
    number = found.number("SeriesNumber")
    if number <= SERIES_PER_RUN:
        return 0
    # Earlier releases have no term for it. What they derive from a scan has such numbers too.
    terms = found.values("ImageType")
    is_split = SPLIT in terms or ("ORIGINAL" in terms and "MR XA" in found.text("SoftwareVersions"))
    return number if is_split and "PerFrameFunctionalGroupsSequence" not in found.dataset else 0


def _step(found: Attributes) -> Numbers:
    """Philips gives all images of a repeat one time, and numbers them in any order.

    In ASL, the delays after the control pulse come before those after the label pulse.
    """
    own = found.philips_frame()
    kinds = own.private(vendors.PHILIPS_LABEL_TYPE) or found.values("ASLContext")
    has_repeats = found.number("TemporalPositionIndex", "TemporalPositionIdentifier")
    if kinds and has_repeats and (initial := str(kinds[0])[:1].upper()) in ("C", "L"):
        return float(initial == "L"), *own.private_numbers(vendors.PHILIPS_PHASE_NUMBER)
    order = own.private_numbers(vendors.PHILIPS_DIFFUSION_ORDER)
    numbers = own.private_numbers(vendors.PHILIPS_B_NUMBER, vendors.PHILIPS_DIRECTION_NUMBER)
    return (*(order or (0.0,)), *numbers) if numbers else ()


def time_order(moments: Sequence[Moment], timings: Sequence[Timing]) -> list[int]:
    """The indices in order of time. Content times count only where all else is equal."""
    if len({each.day for each in moments}) == 1:
        clocks = _across_midnight([each.clock for each in moments])
        moments = [each._replace(clock=clock) for each, clock in zip(moments, clocks, strict=True)]
    contents = _across_midnight([each.content for each in timings])
    return sorted(range(len(moments)), key=lambda index: (moments[index], contents[index]))


def _across_midnight(times: list[float]) -> list[float]:
    """Times of day that sort rightly where the date is missing, or stays."""
    if max(times) - min(times) <= _LONGEST_SERIES:
        return times
    return [(time + _DAY / 2) % _DAY for time in times]


def time_step(
    moments: Sequence[Moment], timings: Sequence[Timing]
) -> tuple[float | None, list[str]]:
    """Seconds between the volumes, with warnings, from the images of one position."""
    repetition = timings[0].repetition
    for times in ([each.offset for each in moments], [each.trigger for each in moments]):
        # Less is the jitter of one delay after each heartbeat.
        if np.diff(times).min() > max(0.004, 0.1 * repetition):
            return _measured(times, repetition, 0)
    if not repetition >= _SHORTEST_VOLUME:
        repetition = 0
    clocks = [each.clock + _DAY * (each.day - moments[0].day) for each in moments]
    step, warnings = _from_clock(clocks, repetition)
    if step and step >= repetition:
        return step, warnings
    if stated := max(timings[0].resolution, repetition):
        return stated, []
    # Last, as some scanners put the time of reconstruction there.
    step, warnings = _from_clock([each.content for each in timings], 0)
    return step, warnings if step else ["The header does not give the time between the volumes."]


def _from_clock(times: list[float], repetition: float) -> tuple[float | None, list[str]]:
    times = np.unwrap(times, period=_DAY).tolist() if min(np.diff(times)) < 0 else times
    if min(np.diff(times)) < 0 or times[-1] == times[0]:
        return None, []
    return _measured(times, repetition, float(all(time % 1 == 0 for time in times)))


def _measured(times: list[float], repetition: float, tick: float) -> tuple[float, list[str]]:
    """The step of a clock that counts in `tick`s, or the repetition time if that explains it."""
    steps = np.diff(times)
    step, warnings = float(np.median(steps)), []
    if np.abs(steps - step).max() <= tick + 0.1 * step:
        step = float(steps.mean())
    else:
        step = step or float(steps.mean())
        warnings.append(
            f"The volumes are {steps.min():.4g} to {steps.max():.4g} s apart. "
            f"The time step is given as {step:.4g} s."
        )
    is_repetition = abs(step - repetition) < 0.02 * repetition + tick / len(steps)
    return repetition if repetition and is_repetition else round(step, 6), warnings


def _time_in(stamp: str) -> str:
    """The time of day in a date and time, less its zone."""
    return stamp[8:].split("+")[0].split("-")[0]


def _day(text: str) -> int:
    try:
        return date.fromisoformat(text.replace(".", "")).toordinal() if text else 0
    except ValueError:
        return 0


def _seconds(text: str) -> float:
    """A time of day, which may end after the hours or the minutes."""
    whole, _, fraction = text.replace(":", "").partition(".")
    whole = whole.ljust(6, "0")
    parts = as_numbers((whole[:2], whole[2:4], f"{whole[4:]}.{fraction}"))
    return 3600 * parts[0] + 60 * parts[1] + parts[2] if parts else 0.0
