"""Every number by which the algebra tells information from rounding, each with its reason.

All are shares of something in the same units, and none is a share of a prior sd. They live beside the kernels,
which compile them in.
"""

import sys

EPSILON = sys.float_info.epsilon

# Input

# On the correlation scale, typed decimals may stray this far from a symmetric, semi-definite matrix.
TYPING = 2e-5
# A typed variance has half the digits of a factor, so a smaller share of a variable's sd is not in it.
UNTYPED = 1e-9

# Which values are redundant. These work on coefficients alone, in which no variance has a size.

# A coefficient that is this share of the terms that made it has cancelled. Rounding is far below, so that it
# may build up over many steps.
CANCELLED = 1e-11
# A redundant value may differ from what is known by this share of the terms that fix it.
AGREEMENT = 1e-9
# Where all those terms are zero, this share of the quantities that cancel stands in for them.
STAND_IN = 1e-5

# Diagnostics

# A sum this small beside its terms has no digit left.
NO_DIGITS = 1e-14
# Rounding in a factor, or in a difference of variances, beside the current sds or variances.
ROUNDING = 1e-13
# Whitening magnifies that rounding. Past this many times, it is cleared as having no digits instead.
MOST_BLUR = 1e4

# Forgetting

# Factors this close are the same to rounding, so the step that links them will repeat.
SETTLED = 2e-15
# How far, in conditional sds, two routes to one state may differ.
SAME_STATE = 2e-12
# A response this small beside the state's own sd is over, even for a cause of 1e14 sds.
DECAYED = 1e-30
# A far port that matters this little to a coordinate, beside that coordinate's own noise, is forgotten.
FORGOTTEN = 1e-40

# A diffuse start

# Data that tell a direction less than this, beside the terms of their errors, leave it undetermined.
UNDETERMINED = 1e-12
# A variable that responds to such a direction by less than this, beside its other responses, does not depend on it.
UNAFFECTED = 1e-13
# The rounding in those responses can build up, by about its own size in this many steps.
DRIFT_STEPS = 1000

# Fits and panels

# A prior sd of more typical changes than this is wide.
WIDE_PRIOR = 10.0
# A wide prior goes into columns of the mean, but for an sd of this many typical changes.
KEPT_PRIOR = 1e-3
# A diffuse state is undetermined if the data tell this little of it beyond what they tell of earlier ones.
FIT_UNDETERMINED = 1e-11
# A search has an sd on a linear scale below this share of a typical one, and on a logarithmic scale above.
KNEE = 0.03
# It starts this far from a bound, where it would have no slope.
OFF_THE_FOLD = 1e-9
# A gain in log-likelihood that is worth going on for.
WORTHWHILE = 1e-6

# The range of floating point

# A row outside this range is scaled before it is squared.
SMALLEST_SQUARED, LARGEST_SQUARED = 1e-100, 1e100
# Anything smaller is dropped, before it becomes subnormal: such numbers are slow, and have few digits.
NEGLIGIBLE = 1e-290

# Shards that work ahead

# Speculative work is dropped if swapping in true beliefs about the port could magnify rounding by more.
MOST_GROWTH = 1e4
