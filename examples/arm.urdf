<?xml version="1.0"?>
<!-- A small arm with four hinges and a gripper. With all joints at 0 it points straight up. -->
<robot name="arm">
  <link name="base">
    <collision>
      <origin xyz="0 0 0.05"/>
      <geometry><cylinder radius="0.1" length="0.1"/></geometry>
    </collision>
  </link>
  <link name="turret">
    <collision>
      <origin xyz="0 0 0.08"/>
      <geometry><sphere radius="0.07"/></geometry>
    </collision>
  </link>
  <link name="upper_arm">
    <collision>
      <geometry><mesh filename="arm_link.obj" scale="0.1 0.1 0.4"/></geometry>
    </collision>
  </link>
  <link name="forearm">
    <collision>
      <geometry><mesh filename="arm_link.obj" scale="0.08 0.08 0.3"/></geometry>
    </collision>
  </link>
  <link name="wrist">
    <collision>
      <origin rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.03" length="0.07"/></geometry>
    </collision>
  </link>
  <link name="palm">
    <collision>
      <origin xyz="0 0 0.01"/>
      <geometry><box size="0.04 0.12 0.02"/></geometry>
    </collision>
  </link>
  <link name="left_finger">
    <collision>
      <origin xyz="0 0.005 0.04"/>
      <geometry><box size="0.02 0.01 0.08"/></geometry>
    </collision>
  </link>
  <link name="right_finger">
    <collision>
      <origin xyz="0 -0.005 0.04"/>
      <geometry><box size="0.02 0.01 0.08"/></geometry>
    </collision>
  </link>

  <joint name="pan" type="continuous">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 0 1"/>
  </joint>
  <joint name="shoulder" type="revolute">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2" upper="2" effort="40" velocity="2"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 0.4"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.8" upper="2.8" effort="20" velocity="2"/>
  </joint>
  <joint name="tilt" type="revolute">
    <parent link="forearm"/>
    <child link="wrist"/>
    <origin xyz="0 0 0.3"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.6" upper="1.6" effort="10" velocity="3"/>
  </joint>
  <joint name="flange" type="fixed">
    <parent link="wrist"/>
    <child link="palm"/>
    <origin xyz="0 0 0.04"/>
  </joint>
  <joint name="grip" type="prismatic">
    <parent link="palm"/>
    <child link="left_finger"/>
    <origin xyz="0 0 0.02"/>
    <axis xyz="0 1 0"/>
    <limit lower="0" upper="0.05" effort="20" velocity="0.1"/>
  </joint>
  <joint name="grip_mirror" type="prismatic">
    <parent link="palm"/>
    <child link="right_finger"/>
    <origin xyz="0 0 0.02"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.05" upper="0" effort="20" velocity="0.1"/>
    <mimic joint="grip" multiplier="-1"/>
  </joint>
</robot>
