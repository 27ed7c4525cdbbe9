# What the lab runs unless another scenario is named: four left turns, spaced so that no robot is
# hit if another stops in the junction.
version: 1
preset: lab
spacing: fail_safe
noise: {position: 0.005, heading: 0.01, acceleration: 0.02, steering: 0.02}  # in simulation only
vehicles:
  - {id: cav1, road: 1, maneuver: left}
  - {id: cav2, road: 2, maneuver: left}
  - {id: cav3, road: 3, maneuver: left}
  - {id: cav4, road: 4, maneuver: left}
