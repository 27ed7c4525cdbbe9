# What a recording needs to be understood on its own. Latched, and sent again for each trial.

uint32 format_version  # of the topics and messages of a recording
string scenario        # the scenario file, with every default filled in
string backend         # simulate, sim, dart, gazebo or hardware
bool started           # false while the run waits for its operator
float64 origin         # s of ROS time at which the scenario's clock reads 0, once started
bool ended             # the trial that was started last is over
