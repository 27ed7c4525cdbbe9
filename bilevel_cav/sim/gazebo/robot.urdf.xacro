<?xml version="1.0"?>
<!--
  A robot of any vehicle type, by default the paper's. The origin of base_link is on the floor,
  under the centre of the body. Everything that can collide stays within the body's width.
-->
<robot name="cav" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="name" default="cav1"/>
  <xacro:arg name="colour" default="0.2 0.45 0.8 1"/>
  <xacro:arg name="drive" default="differential"/>
  <xacro:arg name="length" default="0.44"/>
  <xacro:arg name="width" default="0.34"/>
  <xacro:arg name="wheelbase" default="0.3"/>
  <xacro:arg name="max_steering" default="0.6"/>
  <xacro:arg name="max_speed" default="0.6"/>
  <xacro:arg name="max_acceleration" default="0.5"/>
  <xacro:arg name="max_deceleration" default="1.0"/>
  <xacro:arg name="max_lateral_acceleration" default="1.0"/>
  <xacro:arg name="range" default="6.0"/>
  <xacro:arg name="beams" default="720"/>
  <xacro:arg name="range_noise" default="0.005"/>
  <xacro:arg name="odometry_rate" default="50"/>
  <!-- The scan plane cuts the body, so that robots see each other. 0 picks its height. -->
  <xacro:arg name="scan_height" default="0"/>
  <!-- The lidar sees a visual if this mask and that visual's flags share a bit. -->
  <xacro:arg name="visibility_mask" default="4294967295"/>

  <xacro:property name="steered" value="${'$(arg drive)' == 'ackermann'}"/>
  <xacro:property name="length" value="$(arg length)"/>
  <xacro:property name="width" value="$(arg width)"/>
  <xacro:property name="wheelbase" value="$(arg wheelbase)"/>
  <xacro:property name="max_steering" value="$(arg max_steering)"/>
  <xacro:property name="max_speed" value="$(arg max_speed)"/>
  <xacro:property name="max_acceleration" value="$(arg max_acceleration)"/>
  <xacro:property name="max_deceleration" value="$(arg max_deceleration)"/>
  <xacro:property name="max_lateral" value="$(arg max_lateral_acceleration)"/>

  <xacro:property name="size" value="${min(length, width)}"/>
  <xacro:property name="radius" value="${0.12 * size}"/>
  <!-- The inner front wheel must stay outside the centre of the tightest turn. -->
  <xacro:property name="track" value="${min(width - 2 * radius, 1.6 * wheelbase if steered else width)}"/>
  <xacro:property name="height" value="${0.4 * size}"/>
  <xacro:property name="top" value="${radius + height}"/>
  <xacro:property name="mass" value="${250 * length * width * height}"/>
  <!-- Motors and tyres have twice what the type's limits ask of them, and no more. -->
  <xacro:property name="demand" value="${max(max_acceleration, max_deceleration, max_lateral, 1)}"/>
  <xacro:property name="torque" value="${mass * demand * radius}"/>
  <xacro:property name="grip" value="${max(0.8, 4 * demand / 9.8)}"/>

  <material name="paint"><color rgba="$(arg colour)"/></material>
  <material name="black"><color rgba="0.1 0.1 0.1 1"/></material>

  <xacro:macro name="box_inertial" params="m x y z at:='0 0 0'">
    <inertial>
      <origin xyz="${at}"/>
      <mass value="${m}"/>
      <inertia ixx="${m * (y*y + z*z) / 12}" iyy="${m * (x*x + z*z) / 12}"
               izz="${m * (x*x + y*y) / 12}" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </xacro:macro>

  <xacro:macro name="friction" params="link mu">
    <gazebo reference="${link}"><mu1>${mu}</mu1><mu2>${mu}</mu2></gazebo>
  </xacro:macro>

  <xacro:macro name="mount" params="link at">
    <joint name="${link}_joint" type="fixed">
      <parent link="base_link"/><child link="${link}"/><origin xyz="${at}"/>
    </joint>
  </xacro:macro>

  <!-- It collides as a sphere: one point of contact, where a cylinder's several would chatter. -->
  <xacro:macro name="wheel" params="link parent at">
    <xacro:property name="m" value="${0.03 * mass}"/>
    <link name="${link}">
      <inertial>
        <mass value="${m}"/>
        <inertia ixx="${0.3 * m * radius**2}" iyy="${0.5 * m * radius**2}"
                 izz="${0.3 * m * radius**2}" ixy="0" ixz="0" iyz="0"/>
      </inertial>
      <visual>
        <origin rpy="${pi / 2} 0 0"/>
        <geometry><cylinder radius="${radius}" length="${0.8 * radius}"/></geometry>
        <material name="black"/>
      </visual>
      <collision><geometry><sphere radius="${radius}"/></geometry></collision>
    </link>
    <joint name="${link}_joint" type="continuous">
      <parent link="${parent}"/><child link="${link}"/><origin xyz="${at}"/>
      <axis xyz="0 1 0"/>
      <limit effort="${torque}" velocity="${4 * max_speed / radius}"/>
    </joint>
    <xacro:friction link="${link}" mu="${grip}"/>
  </xacro:macro>

  <xacro:macro name="steered_wheel" params="side y">
    <link name="${side}_steering">
      <xacro:box_inertial m="${0.01 * mass}" x="${radius}" y="${radius}" z="${radius}"/>
    </link>
    <joint name="${side}_steering_joint" type="revolute">
      <parent link="base_link"/><child link="${side}_steering"/>
      <origin xyz="${wheelbase / 2} ${y} ${radius}"/>
      <axis xyz="0 0 1"/>
      <limit lower="-1.5" upper="1.5" effort="${torque}" velocity="6"/>
    </joint>
    <xacro:wheel link="front_${side}_wheel" parent="${side}_steering" at="0 0 0"/>
  </xacro:macro>

  <xacro:macro name="caster" params="link x lift">
    <link name="${link}">
      <xacro:box_inertial m="${0.01 * mass}" x="${radius}" y="${radius}" z="${radius}"/>
      <visual><geometry><sphere radius="${radius / 2}"/></geometry><material name="black"/></visual>
      <collision><geometry><sphere radius="${radius / 2}"/></geometry></collision>
    </link>
    <xacro:mount link="${link}" at="${x} 0 ${radius / 2 + lift}"/>
    <xacro:friction link="${link}" mu="0"/>
  </xacro:macro>

  <xacro:macro name="housing" params="link at x y z">
    <link name="${link}">
      <xacro:box_inertial m="${0.01 * mass}" x="${x}" y="${y}" z="${z}"/>
      <visual><geometry><box size="${x} ${y} ${z}"/></geometry><material name="black"/></visual>
    </link>
    <xacro:mount link="${link}" at="${at}"/>
  </xacro:macro>

  <!-- The battery lies at axle height. A differential drive leans on its rear caster. -->
  <link name="base_link">
    <xacro:box_inertial m="${mass}" x="${length}" y="${width}" z="${height}"
                        at="${0 if steered else -0.12 * length} 0 ${radius}"/>
    <visual>
      <origin xyz="0 0 ${radius + height / 2}"/>
      <geometry><box size="${length} ${width} ${height}"/></geometry>
      <material name="paint"/>
    </visual>
    <collision>
      <origin xyz="0 0 ${radius + height / 2}"/>
      <geometry><box size="${length} ${width} ${height}"/></geometry>
    </collision>
  </link>

  <xacro:property name="axle" value="${-wheelbase / 2 if steered else 0}"/>
  <xacro:wheel link="left_wheel" parent="base_link" at="${axle} ${track / 2} ${radius}"/>
  <xacro:wheel link="right_wheel" parent="base_link" at="${axle} ${-track / 2} ${radius}"/>

  <xacro:macro name="driven_axle">
    <left_joint>left_wheel_joint</left_joint>
    <right_joint>right_wheel_joint</right_joint>
    <wheel_separation>${track}</wheel_separation>
    <wheel_radius>${radius}</wheel_radius>
    <topic>/$(arg name)/cmd_vel</topic>
    <odom_topic>/$(arg name)/gazebo/wheel_odometry</odom_topic>
    <tf_topic>/$(arg name)/gazebo/wheel_tf</tf_topic>
  </xacro:macro>

  <xacro:if value="${steered}">
    <xacro:steered_wheel side="left" y="${track / 2}"/>
    <xacro:steered_wheel side="right" y="${-track / 2}"/>
    <gazebo>
      <plugin filename="gz-sim-ackermann-steering-system" name="gz::sim::systems::AckermannSteering">
        <xacro:driven_axle/>
        <left_steering_joint>left_steering_joint</left_steering_joint>
        <right_steering_joint>right_steering_joint</right_steering_joint>
        <kingpin_width>${track}</kingpin_width>
        <wheel_base>${wheelbase}</wheel_base>
        <!-- The plugin's least radius is wheel_base / sin(limit), where a bicycle's has the tangent. -->
        <steering_limit>${asin(min(1, tan(max_steering)))}</steering_limit>
        <steer_p_gain>20</steer_p_gain>
        <!-- It puts each limit on the yaw rate too, so it gets one, the same in both directions. -->
        <max_acceleration>${max(max_acceleration, max_deceleration)}</max_acceleration>
        <min_acceleration>${-max(max_acceleration, max_deceleration)}</min_acceleration>
      </plugin>
    </gazebo>
  </xacro:if>

  <xacro:unless value="${steered}">
    <!-- The front caster is clear of the floor, or it would take weight from the wheels. -->
    <xacro:caster link="rear_caster" x="${-0.42 * length}" lift="0"/>
    <xacro:caster link="front_caster" x="${0.42 * length}" lift="${0.05 * radius}"/>
    <gazebo>
      <plugin filename="gz-sim-diff-drive-system" name="gz::sim::systems::DiffDrive">
        <xacro:driven_axle/>
        <max_linear_velocity>${max_speed}</max_linear_velocity>
        <max_linear_acceleration>${max_acceleration}</max_linear_acceleration>
        <min_linear_acceleration>${-max_deceleration}</min_linear_acceleration>
      </plugin>
    </gazebo>
  </xacro:unless>

  <xacro:property name="scan_height" value="$(arg scan_height)"/>
  <xacro:housing link="lidar" at="0 0 ${scan_height or 0.32 * size}"
                 x="${0.16 * size}" y="${0.16 * size}" z="${0.16 * size}"/>
  <gazebo reference="lidar">
    <sensor name="lidar" type="gpu_lidar">
      <topic>/$(arg name)/scan</topic>
      <update_rate>10</update_rate>
      <lidar>
        <scan>
          <horizontal>
            <samples>$(arg beams)</samples>
            <min_angle>${-pi}</min_angle>
            <max_angle>${pi - 2 * pi / $(arg beams)}</max_angle>
          </horizontal>
        </scan>
        <range><min>${0.2 * size}</min><max>$(arg range)</max></range>
        <xacro:if value="${$(arg range_noise) > 0}">
          <noise><type>gaussian</type><stddev>$(arg range_noise)</stddev></noise>
        </xacro:if>
        <visibility_mask>$(arg visibility_mask)</visibility_mask>
      </lidar>
    </sensor>
  </gazebo>

  <!-- A D455's field of view, at a low resolution. -->
  <xacro:housing link="depth_camera" at="${length / 2 - 0.04 * size} 0 ${top + 0.02 * size}"
                 x="${0.08 * size}" y="${0.36 * size}" z="${0.04 * size}"/>
  <gazebo reference="depth_camera">
    <sensor name="depth_camera" type="depth_camera">
      <topic>/$(arg name)/depth</topic>
      <update_rate>10</update_rate>
      <camera>
        <horizontal_fov>${radians(87)}</horizontal_fov>
        <image><width>212</width><height>120</height><format>R_FLOAT32</format></image>
        <clip><near>${0.2 * size}</near><far>$(arg range)</far></clip>
      </camera>
    </sensor>
  </gazebo>

  <gazebo>
    <plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
      <odom_topic>/$(arg name)/gazebo/odometry</odom_topic>
      <odom_frame>map</odom_frame>
      <robot_base_frame>$(arg name)/base_link</robot_base_frame>
      <odom_publish_frequency>$(arg odometry_rate)</odom_publish_frequency>
    </plugin>
  </gazebo>
</robot>
