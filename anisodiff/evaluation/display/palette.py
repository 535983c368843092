"""The colours of all pictures."""

PAPER, INK, FAINT = "#14171c", "#e9ecf1", "#98a2b3"
ACCENT, SECOND_ACCENT = "#ffb020", "#5cc8ff"  # the mask; the letters and marks
NO_VALUE = "#1c2f5a"
CENTRELINE, SEED, EXCLUDED = "#ff4d6d", "#4ade80", "#ff5c5c"
