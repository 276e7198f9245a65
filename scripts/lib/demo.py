"""Plays a recording into the node, and prints: demo.py EXECUTABLES RECORDING [OPTION]..."""

import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rclpy
from nav_msgs.msg import Odometry
from radar_odom.msg import OdometryStatus
from rclpy.signals import SignalHandlerOptions

STATUS_NAMES = ("initializing", "ok", "degraded", "lost")
HEADING = "  time/s       x/m       y/m   yaw/deg  speed/(m/s)  inliers  latency/ms  status"
# Apart from a robot that may be running on this machine, and from other demos.
NAMESPACE = f"/demo_{os.getpid()}"


class Display:
    """Prints a line for each scan, once both its odometry and its status have come."""

    def __init__(self) -> None:
        self.node = rclpy.create_node("display", namespace=NAMESPACE)
        self.node.create_subscription(Odometry, "radar_odom/odometry", self.on_odometry, 100)
        self.node.create_subscription(OdometryStatus, "radar_odom/status", self.on_status, 100)
        self.odometry: dict[float, Odometry] = {}
        self.statuses: dict[float, OdometryStatus] = {}
        self.shown: list[OdometryStatus] = []
        self.position = (0.0, 0.0)
        self.distance = 0.0

    def on_odometry(self, message: Odometry) -> None:
        self.odometry[seconds(message)] = message
        self.show(seconds(message))

    def on_status(self, message: OdometryStatus) -> None:
        self.statuses[seconds(message)] = message
        self.show(seconds(message))

    def show(self, stamp: float) -> None:
        if stamp not in self.odometry or stamp not in self.statuses:
            return
        odometry, status = self.odometry.pop(stamp), self.statuses.pop(stamp)
        if len(self.shown) % 40 == 0:
            print(HEADING)
        self.shown.append(status)
        pose, velocity = odometry.pose.pose, odometry.twist.twist.linear
        previous, self.position = self.position, (pose.position.x, pose.position.y)
        self.distance += math.dist(previous, self.position)
        yaw = math.degrees(2 * math.atan2(pose.orientation.z, pose.orientation.w))
        print(
            f"{stamp - seconds(self.shown[0]):8.2f}{pose.position.x:10.2f}{pose.position.y:10.2f}"
            f"{yaw:10.2f}{math.hypot(velocity.x, velocity.y):13.2f}{status.inliers:9}"
            f"{status.latency * 1e3:12.1f}  {STATUS_NAMES[status.status]} {status.reason}".rstrip(),
            flush=True,
        )

    def is_connected(self) -> bool:
        return bool(self.node.count_publishers(f"{NAMESPACE}/radar_odom/status"))

    def spin(self) -> None:
        rclpy.spin_once(self.node, timeout_sec=0.05)

    def summary(self) -> str:
        last = self.shown[-1]
        good = sum(status.status == OdometryStatus.OK for status in self.shown)
        return (
            f"{len(self.shown)} scans, {good} ok, {self.distance:.1f} m; "
            f"{last.received_packets} packets received, {last.lost_packets} lost; "
            f"{last.dropped_scans} scans dropped"
        )


def seconds(message: Odometry | OdometryStatus) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec * 1e-9)


def start(command: list[str]) -> subprocess.Popen[bytes]:
    names = ["-r", f"__ns:={NAMESPACE}", "-r", "/tf:=tf", "-r", "/diagnostics:=diagnostics"]
    return subprocess.Popen([*command, "--ros-args", *names])


def run(executables: Path, play_arguments: list[str], settings: str) -> int:
    play = [str(executables / "radar_odom"), "play", *play_arguments]
    if subprocess.run([*play, "--write-settings", settings], check=False).returncode != 0:
        return 1
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    display = Display()
    node = start([str(executables / "radar_odom_node"), "--config", settings])
    processes = [node]
    try:
        while not display.is_connected() and node.poll() is None:
            display.spin()
        player = start(play)
        processes.append(player)
        while player.poll() is None and node.poll() is None:
            display.spin()
        last_scans_due = time.monotonic() + 0.2
        while time.monotonic() < last_scans_due:
            display.spin()
    except KeyboardInterrupt:
        pass
    finally:
        for process in processes:
            process.send_signal(signal.SIGINT)
        failed = any([process.wait() != 0 for process in processes])
    print(display.summary() if display.shown else "error: no odometry came out")
    return int(failed or not display.shown)


if __name__ == "__main__":
    with tempfile.NamedTemporaryFile(suffix=".yaml") as file:
        sys.exit(run(Path(sys.argv[1]), sys.argv[2:], file.name))
