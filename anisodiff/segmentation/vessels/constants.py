"""Every number by which vessels are judged.

A length in voxels is on whichever grid is being searched. The clutter is the median size of the
smoothed scan's Laplacian near the place; in white noise it is 0.4 of the standard deviation.
"""

# Grids

# mm. The last grid's voxels are at least this large, so a ray there spans the aorta's radius.
COARSEST = 6.0
# Voxels. A ray's length. Each grid is twice as coarse, so it takes over at a radius of two.
RAY = 3

# Surroundings

# mm between samples. Seven make a window, which is wider than most vessels and smaller than organs.
PITCH = 2.5
# A quantile of a window. It is the brighter of the tissues there, unless vessels fill a quarter.
TISSUE = 0.75
# Of the way from the darkest sample up to the tissue. Below it is air, whose quiet is no clutter.
AIR = 0.25
# mm. No stretch is sure that is as dark as air beside the tissue within this distance.
AIR_REACH = 60.0
# Of the range of the samples around. Filtering can leave no clutter at all, and this stands in.
LEAST_CLUTTER = 0.003

# Evidence at a point

# Clutters. The least sum of the curvatures, which one voxel of white noise in a hundred reaches.
LAPLACIAN = 3.4
# Of that, for the second curvature alone. It is a half in a round tube.
SECOND_CURVATURE = 0.35
# The least second curvature over the first: a section is at most about twice as long as wide.
ROUNDNESS = 0.2
# Voxels from the crest, along any axis. A little over a half, so that the points leave no gaps.
OFF_CREST = 0.65
# Clutters. The least height over the surroundings: in white noise, two standard deviations.
CONTRAST = 5.5
# Voxels. If the contrast this far along the axis is under this share of that on the other side,
# the point is on the end of a vessel or the bulge of an organ.
CAP_LENGTH, CAP = 1.5, 0.4
# Clutters. The same for the evidence of a wide vessel, which gyri and lobes of fat resemble.
WIDE_CONTRAST = 8.0
# Of the height, one voxel from the axis. With less, a vessel is too thin for a coarse grid.
WIDE_SHOULDER = 0.4
# Of a wide vessel's core, which must be lumen in the scan. A tangle of thin ones has less.
SOLID = 0.75
# Of the background's own signal. A vessel that is judged by its own rays needs this contrast...
OWN_CONTRAST = 0.5
# ...and a radius under this many mm, so that it is no limb in air.
WIDEST = 25.0
# In CT, where wider vessels are pools, and so that it is no kidney or lobe of the liver.
WIDEST_IN_CT = 10.0

# The tree. A point's evidence is its contrast over the least that is allowed, less one.

# Voxels between two points of a stretch, so that two may be missing.
LINK = 3.2
# The cosine between their directions: a vessel may turn by 53° in that length.
ALIGNED = 0.6
# Voxels by which either may lie off the other's line.
ASIDE = 1.5
# The evidence of a stretch that is kept if it leads to a sure one, and of a sure one.
# A wide stretch marks so much that it needs the second in either case.
LIKELY = 4.0
SURE = 8.0
# Voxels of a sure stretch that a component must hold. With fewer it is a crumb beside one.
SHORTEST = 3
# Of the background's own signal. What filtering leaves of noise can stand out from the clutter,
# but is fainter than this, and so never makes a stretch sure.
PLAIN = 0.15

# The wall

# Voxels. A branch's last point may be this far from a trunk, whose flank hides its crest.
LEAP = 2.0
# Of the branch's contrast. The intensity rises by this much ahead of it, and by less along it.
RISE = 0.3
# Voxels. A point draws the wall this far along the axis, and this far past its own radius.
ALONG = 1.0
BEYOND = 0.8
# Voxels. The same for a wide point, whose grid can end half a voxel short of the scan's border.
WIDE_BEYOND = 1.0
# Voxels. The radius of a point that only has to keep its axis connected, and so reaches one voxel.
BARE_AXIS = 1 - BEYOND
# Clutters. Filtering smears a vessel whose half height is lower, so the wall stays here...
WALL_CLUTTER = 12.0
# ...or at this share of the height, if that is less.
HIGHEST_WALL = 0.85
# Of its stretch's greatest contrast. A thin vessel's wall is that high up to the first, and at half
# from the second: a blurred disc of 0.55 and of 0.9 voxels keeps so much of its contrast.
DIMMED = (0.35, 0.65)
# Of the background's own signal. A fainter vessel counts as thin, as filtering may have smeared it.
SMEARED = 0.5
# Voxels. The axis passes through voxels this near, and they keep a thin vessel connected...
CORE = 0.7
# ...if they have this share of its height.
CORE_HEIGHT = 0.35

# CT

# HU. Above any tissue without contrast, and low enough for a vessel that partial volume dims.
LEAST_BLOOD = 100.0
# HU. A ridge that lies on anything as bright as this, on three of its eight sides, is a trabecula.
MARROW = 150.0
# What is this many times as bright as a tube's middle, on most sides, is the shell of a bone.
SHELL = 1.25
# HU. Marrow and enhancing organs stay below it, so what is thick and even at this value is blood.
POOL = 300.0
# mm. Pools are sought on the first grid with voxels this large, and are three of them thick.
POOL_GRID = 1.2
# The darkest of those voxels over the brightest. Cancellous bone is less even.
EVEN = 0.65
# Voxels of that grid, from a pool's point to past its wall.
POOL_RIM = 3.2
# HU. The most clutter that a tube as bright as an artery must stand out from, to join a sure one.
CT_CLUTTER = 20.0
# mm. Blood is taken to be as bright as the nearest pool within this distance.
POOL_REACH = 60.0
