"""Odometry from a marine radar. Takes every argument of navtech.launch.py."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import SetRemap

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    node = PythonLaunchDescriptionSource(str(Path(__file__).with_name("navtech.launch.py")))
    preset = DeclareLaunchArgument("preset", default_value="marine", description="The tuning")
    # The Halo driver's topic takes the default's place, so that `topic` and `config` still win.
    halo = SetRemap("radar_data/fft_data", "HaloA/data")
    return LaunchDescription([GroupAction([preset, halo, IncludeLaunchDescription(node)])])
