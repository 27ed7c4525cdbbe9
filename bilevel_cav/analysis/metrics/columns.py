"""The columns of the arrays that the metrics and the report share."""

from bilevel_cav.model.columns import BOX_WIDTH, BOX_X, POSE_X, POSE_Y, POSE_YAW

POSE_POSITION = slice(POSE_X, POSE_Y + 1)
POSE_COLUMNS = POSE_YAW + 1

# A *sample* of one vehicle's motion: the time, its centre's pose, and its speed.
SAMPLE_TIME, SAMPLE_X, SAMPLE_Y, SAMPLE_YAW, SAMPLE_SPEED = range(5)
SAMPLE_POSITION = slice(SAMPLE_X, SAMPLE_Y + 1)
SAMPLE_POSE = slice(SAMPLE_X, SAMPLE_YAW + 1)
SAMPLE_TIME_AND_POSE = slice(SAMPLE_TIME, SAMPLE_YAW + 1)
SAMPLE_COLUMNS = 5

# A *body* is a box with no velocity, and is indexed by the `BOX_` columns.
BOX_BODY = slice(BOX_X, BOX_WIDTH + 1)
BODY_COLUMNS = BOX_WIDTH + 1
