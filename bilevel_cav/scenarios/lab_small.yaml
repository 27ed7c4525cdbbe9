# Four robots the size of a TurtleBot3 Burger, on a floor of 4 m by 4 m.
version: 1
preset: lab
intersection: {lane_width: 0.4, corner_radius: 0.4, buffer_length: 0.5, arm_length: 1.0}
turning_room: 0.2  # from each mark to the edge of the floor
reference_speed: 0.18
redundancy: {longitudinal: 0.05, lateral: 0.05}
grid: {cell: 0.025}
vehicle_types:
  default: {length: 0.18, width: 0.18, max_speed: 0.22}
noise: {position: 0.003, heading: 0.01, acceleration: 0.02, steering: 0.02}
vehicles:
  - {id: cav1, road: 1, maneuver: left}
  - {id: cav2, road: 2, maneuver: straight}
  - {id: cav3, road: 3, maneuver: right}
  - {id: cav4, road: 4, maneuver: left}
