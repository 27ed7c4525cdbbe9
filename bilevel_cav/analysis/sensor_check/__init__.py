"""`bilevel-cav check`: any robot's bag, passed through the code that would drive on it.

`report.inspect` is the way in. It gives each topic an object of a class from `topics`, `odometry`
or `obstacles`, by its type, and collects their findings. It only reads the bag, and needs no ROS.
"""
