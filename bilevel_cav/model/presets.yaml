# The values behind `preset:`.

# The paper's laboratory robots, on a floor plan that yields both of its outcomes.
lab:
  spacing: fail_safe
  intersection: {lanes: 1, lane_width: 0.8, corner_radius: 1.3, buffer_length: 1.0, arm_length: 2.0}
  reference_speed: 0.4
  initial_speed: 0.0
  redundancy: {longitudinal: 0.1, lateral: 0.1}
  grid: {cell: 0.05, slot: 0.1}
  vehicle_types:
    default: {drive: differential, length: 0.44, width: 0.34, max_speed: 0.6,
              max_acceleration: 0.5, max_deceleration: 1.0, max_lateral_acceleration: 1.0}
  # Some bases stop dead on a zero command. The timers of separate computers add to a report's age.
  protocol: {hardest_stop: dead, clearance_time: 0.3}
  following: {gap: 0.12, reaction: 0.5}
  planning: {clearance: 0.08}
  sensing: {range: 6.0}

# The paper's Table I, with a corner radius and limits at which every turn can be driven at 8 m/s.
paper:
  intersection: {lanes: 1, lane_width: 4.0, corner_radius: 4.0, buffer_length: 8.0, arm_length: 60.0}
  reference_speed: 8.0
  initial_speed: 8.0
  redundancy: {longitudinal: 0.5, lateral: 0.5}
  grid: {cell: 0.2, slot: 0.2}
  vehicle_types:
    default: {drive: ackermann, length: 4.0, width: 2.0, wheelbase: 2.7, max_steering: 0.7,
              max_speed: 9.0, max_acceleration: 4.5, max_deceleration: 6.0,
              max_lateral_acceleration: 16.0}
  following: {gap: 0.8, reaction: 0.15}
  planning: {clearance: 0.5}
  sensing: {range: 70.0, beams: 2880, tolerance: 0.2, floor: 0.15, ceiling: 3.0, absolute_gate: 2.0}

# The same junction with a road car's limits (SUMO's defaults), so turns are slower.
street:
  spacing: fail_safe
  intersection: {lanes: 1, lane_width: 4.0, corner_radius: 4.0, buffer_length: 100.0, arm_length: 150.0}
  reference_speed: 8.0
  initial_speed: 8.0
  redundancy: {longitudinal: 0.5, lateral: 0.5}
  grid: {cell: 0.2, slot: 0.05}
  vehicle_types:
    default: {drive: ackermann, length: 4.0, width: 2.0, wheelbase: 2.7, max_steering: 0.7,
              max_speed: 9.0, max_acceleration: 2.6, max_deceleration: 4.5,
              max_lateral_acceleration: 5.5}
  following: {gap: 0.8, reaction: 0.15}
  planning: {clearance: 0.5}
  sensing: {range: 70.0, beams: 2880, tolerance: 0.2, floor: 0.15, ceiling: 3.0, absolute_gate: 2.0}
