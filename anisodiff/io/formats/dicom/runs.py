"""Joining the runs that Siemens XA exports with a series for each volume."""

from collections import Counter
from collections.abc import Hashable

from anisodiff.io.formats.dicom.identity import Series
from anisodiff.io.formats.dicom.instances import grouped
from anisodiff.io.formats.dicom.moments import SERIES_PER_RUN


def with_runs_joined(found: list[Series]) -> list[Series]:
    """Series 7001, 7002 and so on become series 7. All others stay as they are."""
    related = Counter(series.instances[0].related_uid for series in found)

    def likeness(series: Series) -> Hashable:
        first = series.instances[0]
        if not _number(series):
            return series
        # An anonymiser may give each volume's link a UID of its own.
        link = first.related_uid if related[first.related_uid] > 1 else ""
        return first.study_uid, first.patient, first.description, link

    return [
        series
        for alike in grouped(found, likeness)
        for run in _runs(sorted(alike, key=_number))
        for series in _joined(run)
    ]


def gap_warnings(series: Series) -> list[str]:
    numbers = series.split_numbers
    if not numbers or not (missing := numbers[-1] - numbers[0] + 1 - len(numbers)):
        return []
    return [
        f"The run has a series for each volume, and {missing} of those from {numbers[0]} to "
        f"{numbers[-1]} are missing."
    ]


def _number(series: Series) -> int:
    return int(series.instances[0].frames[0].moment.split_number)


def _runs(ascending: list[Series]) -> list[list[Series]]:
    """A run has a thousand numbers of its own, and a longer one counts on into the next."""
    runs = [ascending[:1]]
    for series in ascending[1:]:
        last, number = _number(runs[-1][-1]), _number(series)
        if number > last + 1 and number // SERIES_PER_RUN != last // SERIES_PER_RUN:
            runs.append([])
        runs[-1].append(series)
    return runs


def _joined(run: list[Series]) -> list[Series]:
    numbers = list(map(_number, run))
    if len(run) == 1 or len(set(numbers)) < len(numbers):  # as of subjects with the same IDs
        return run
    instances = [each for series in run for each in series.instances]
    for each in instances:
        each.series_number = numbers[0] // SERIES_PER_RUN
    copies = [each for series in run for each in series.copies]
    return [Series(instances, copies, split_numbers=numbers)]
