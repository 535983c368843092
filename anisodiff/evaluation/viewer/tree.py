"""The vessel tree and the user's points, as the viewer's scripts read them."""

import numpy as np

from anisodiff.evaluation.display.display_set import DisplaySet

_MOST_POINTS = 100_000  # about 3 MB of the page


def describe_tree(display: DisplaySet) -> dict[str, object]:
    """A branch's points are rows of R, A, S and the diameter, in mm."""
    stride = 1 + sum(len(branch.points) for branch in display.branches) // _MOST_POINTS
    branches = []
    for branch in display.branches:
        # A tree that is too large keeps each branch's ends and its narrowest place.
        kept = np.union1d(
            np.arange(0, len(branch.radii), stride), [len(branch.radii) - 1, branch.radii.argmin()]
        )
        rows = np.column_stack([branch.points, 2 * branch.radii])[kept]
        branches.append(
            {
                "points": rows.round(2).tolist(),
                "length": round(branch.length, 3),
                "mean": round(branch.mean_diameter, 3),
                "least": round(branch.min_diameter, 3),
                "resolved": branch.resolved,
            }
        )
    marks = [{"kind": "seed", "point": list(point)} for point in display.seed_points]
    marks += [{"kind": "exclude", "point": list(point)} for point in display.exclude_points]
    return {"branches": branches, "marks": marks}
