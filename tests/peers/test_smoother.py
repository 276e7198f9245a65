"""GTSAM's batch solution of the factors in smoother_batch.json.

The file holds factors and answers. This test holds the answers to GTSAM, and a unit test in
src/solve/smoother/tests.rs holds the smoother to the answers. Run this file to write it anew.
"""

import json
from pathlib import Path

import gtsam
import numpy as np
import pytest
from gtsam.symbol_shorthand import L, X

FILE = Path(__file__).with_name("smoother_batch.json")
ANCHOR_SIGMAS = np.array([1e-3, 1e-3, 1e-5])
HUBER = 1.5


def turned(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def later(state, delay):
    """Pose and twist, `delay` seconds after the stamp of a state."""
    x, y, yaw, vx, vy, rate, acceleration = state
    position = [x, y] + turned(yaw + rate * delay / 2) @ [vx, vy] * delay
    yaw += rate * delay + acceleration * delay**2 / 2
    return np.array([*position, yaw, vx, vy, rate + acceleration * delay])


def seen(state, point, delay):
    pose = later(state, delay)
    ray = turned(-pose[2]) @ (point - pose[:2])
    return np.arctan2(ray[1], ray[0]), np.hypot(*ray)


def custom(noise, keys, error):
    """A factor on vectors, differentiated numerically."""

    def evaluate(_, values, jacobians):
        at = [values.atVector(key) for key in keys]
        for index, value in enumerate(at if jacobians is not None else []):
            columns = [
                error(*at[:index], value + step, *at[index + 1 :])
                - error(*at[:index], value - step, *at[index + 1 :])
                for step in 1e-5 * np.eye(len(value))
            ]
            jacobians[index] = np.array(columns).T / 2e-5
        return error(*at)

    return gtsam.CustomFactor(noise, keys, evaluate)


def skewed_sighting(noise, keys, bearing, distance, delay):
    def error(state, point):
        expected = seen(state, point, delay)
        return np.array([wrapped(expected[0] - bearing), expected[1] - distance])

    return custom(noise, keys, error)


def seam(case, scan):
    def error(before, after):
        half = case["interval"] / 2
        return np.append(later(after, -half) - later(before, half), after[6])

    noise = gtsam.noiseModel.Diagonal.Sigmas(np.array(case["seam_sigmas"]))
    return custom(noise, [X(scan - 1), X(scan)], error)


def batch(case, newest):
    """The newest pose, and its covariance in its own frame, from all factors up to it."""
    skewed = case["seam_sigmas"] is not None
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    anchor = gtsam.noiseModel.Diagonal.Sigmas(ANCHOR_SIGMAS)
    if skewed:
        graph.add(custom(anchor, [X(0)], lambda state: state[:3]))
    else:
        graph.addPriorPose2(X(0), gtsam.Pose2(), anchor)
    noise = gtsam.noiseModel.Robust.Create(
        gtsam.noiseModel.mEstimator.Huber.Create(HUBER),
        gtsam.noiseModel.Diagonal.Sigmas(np.array([case["bearing_sigma"], case["range_sigma"]])),
    )
    for scan, entry in enumerate(case["scans"][: newest + 1]):
        guess = np.array(entry["guess"], float)
        values.insert(X(scan), guess if skewed else gtsam.Pose2(*guess[:3]))
        if skewed and scan:
            graph.add(seam(case, scan))
        for landmark, bearing, distance, delay in entry["sightings"]:
            keys = [X(scan), L(landmark)]
            if not values.exists(keys[1]):
                values.insert(keys[1], guess[:2] + turned(guess[2] + bearing) @ [distance, 0])
            if skewed:
                graph.add(skewed_sighting(noise, keys, bearing, distance, delay))
            else:
                graph.add(gtsam.BearingRangeFactor2D(*keys, gtsam.Rot2(bearing), distance, noise))
    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setRelativeErrorTol(1e-9)
    parameters.setAbsoluteErrorTol(1e-9)
    solution = gtsam.LevenbergMarquardtOptimizer(graph, values, parameters).optimize()
    covariance = gtsam.Marginals(graph, solution).marginalCovariance(X(newest))[:3, :3]
    if skewed:
        pose = solution.atVector(X(newest))[:3]
        to_own_frame = gtsam.Pose2(0, 0, -pose[2]).AdjointMap()
        covariance = to_own_frame @ covariance @ to_own_frame.T
    else:
        pose = solution.atPose2(X(newest))
        pose = np.array([pose.x(), pose.y(), pose.theta()])
    return {
        "scan": newest,
        "pose": pose.tolist(),
        "covariance": covariance.ravel().tolist(),
    }


@pytest.mark.parametrize("name", ["paper", "skewed"])
def test_the_stored_answers_are_gtsams(name):
    case = json.loads(FILE.read_text())[name]
    assert len(case["answers"]) == 2
    for stored in case["answers"]:
        fresh = batch(case, stored["scan"])
        np.testing.assert_allclose(fresh["pose"], stored["pose"], atol=1e-3)
        np.testing.assert_allclose(fresh["covariance"], stored["covariance"], rtol=1e-2, atol=1e-9)


def invent(skewed):
    """A ship that weaves past landmarks which last 3 to 8 scans. One sighting in 20 is wild."""
    random = np.random.default_rng(1)
    case = {"interval": 2.4, "range_sigma": 2.0, "bearing_sigma": 0.002, "scans": []}
    case["seam_sigmas"] = [0.2, 0.2, 0.01, 0.7, 0.7, 0.05, 0.04] if skewed else None
    state, live, count = np.array([0, 0, 0, 7, 0.5, 0.03, 0]), [], 0
    for scan in range(20):
        live = [landmark for landmark in live if landmark[1] > scan]
        while len(live) < 10:
            offset = turned(random.uniform(0, 7)) @ [random.uniform(300, 3000), 0]
            live.append((count, scan + random.integers(3, 9), state[:2] + offset))
            count += 1
        sightings = []
        for landmark, _, point in live:
            delay = round(-2.4 * seen(state, point, 0)[0] / (2 * np.pi), 2) if skewed else 0.0
            spread = np.array([0.002, 2.0]) * (8 if random.random() < 0.05 else 1)
            bearing, distance = seen(state, point, delay) + spread * random.normal(size=2)
            sightings.append([landmark, round(bearing, 5), round(distance, 2), delay])
        guess = state + random.normal(size=7) * [2, 2, 0.003, 0.3, 0.3, 0.003, 0]
        guess = guess * ([1] * 7 if skewed else [1, 1, 1, 0, 0, 0, 0]) * bool(scan)
        case["scans"].append({"guess": guess.round(3).tolist(), "sightings": sightings})
        state = np.append(later(state, 2.4), 0.004 * np.cos(scan / 3))
    case["answers"] = [batch(case, newest) for newest in (7, 19)]
    return case


if __name__ == "__main__":
    cases = {"paper": invent(False), "skewed": invent(True)}
    FILE.write_text(json.dumps(cases, separators=(",", ":")).replace('{"', '\n{"').strip() + "\n")
