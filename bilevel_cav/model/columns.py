"""The index of each column, in the arrays that several packages share.

They are plain integers, which numba compiles in. The order is that of the messages, so it is fixed.
An array that one module keeps to itself has its columns named there.
"""

# A pose, in m and rad.
POSE_X, POSE_Y, POSE_YAW = range(3)
POSE_POSITION = slice(POSE_X, POSE_Y + 1)
POSE_COLUMNS = 3

# An oriented box in the map frame: its centre, heading, size, and velocity over the ground.
BOX_X, BOX_Y, BOX_YAW, BOX_LENGTH, BOX_WIDTH, BOX_VX, BOX_VY = range(7)
BOX_POSITION = slice(BOX_X, BOX_Y + 1)
BOX_POSE = slice(BOX_X, BOX_YAW + 1)
BOX_SIZE = slice(BOX_LENGTH, BOX_WIDTH + 1)
BOX_VELOCITY = slice(BOX_VX, BOX_VY + 1)
BOX_COLUMNS = 7

# A report of another vehicle, for perception: a box, its age in s, and a number for the id.
REPORT_AGE, REPORT_KEY = BOX_COLUMNS, BOX_COLUMNS + 1

# A wall, with the free side on its left.
WALL_X0, WALL_Y0, WALL_X1, WALL_Y1 = range(4)
WALL_COLUMNS = 4

# A point of a `Path`, for the pivot. The stretch is the metres driven for each metre of station.
PATH_X, PATH_Y, PATH_YAW, PATH_CURVATURE, PATH_STRETCH = range(5)
PATH_POSITION = slice(PATH_X, PATH_Y + 1)
PATH_POSE = slice(PATH_X, PATH_YAW + 1)
PATH_COLUMNS = 5

# A row of a `Crossing`. The rate is the station's, in m/s, and the pose is the pivot's.
CROSSING_TIME, CROSSING_STATION, CROSSING_RATE, CROSSING_X, CROSSING_Y, CROSSING_YAW = range(6)
CROSSING_POSE = slice(CROSSING_X, CROSSING_YAW + 1)
CROSSING_COLUMNS = 6

# A row of an authority: a station that must not be passed before a time. See `rules.authority`.
AUTHORITY_STATION, AUTHORITY_TIME = range(2)
AUTHORITY_COLUMNS = 2

# A point of a `Trajectory`, for the pivot.
TRAJECTORY_X, TRAJECTORY_Y, TRAJECTORY_YAW, TRAJECTORY_CURVATURE, TRAJECTORY_SPEED = range(5)
TRAJECTORY_POSITION = slice(TRAJECTORY_X, TRAJECTORY_Y + 1)
TRAJECTORY_POSE = slice(TRAJECTORY_X, TRAJECTORY_YAW + 1)
TRAJECTORY_COLUMNS = 5

# A vehicle in `Traffic`, for the body's centre. On board, the stamp is replaced by its age.
TRAFFIC_STAMP, TRAFFIC_X, TRAFFIC_Y, TRAFFIC_YAW, TRAFFIC_LENGTH, TRAFFIC_WIDTH = range(6)
TRAFFIC_SPEED = 6
TRAFFIC_AGE = TRAFFIC_STAMP
TRAFFIC_COLUMNS = 7

# A vehicle in `GroundTruth`, for the body's centre.
TRUTH_X, TRUTH_Y, TRUTH_YAW, TRUTH_SPEED = range(4)
TRUTH_COLUMNS = 4
