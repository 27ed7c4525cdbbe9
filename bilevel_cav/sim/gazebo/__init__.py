"""The robot model and the world that Gazebo loads. DART steps the same robot.

It makes Gazebo's files and converts its readings, but starts no process and opens no socket: that
is left to `ros.gazebo`.
"""
