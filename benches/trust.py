"""Whether the estimators' covariances and statuses tell the truth."""

from typing import NamedTuple

import numpy as np
from harness import OXFORD_TINY, SEEDS, Array, Job, Run, at_most, results, row

# Quantiles of a chi-squared variable with three degrees of freedom: 95 %, and three sigmas' 99.7 %.
QUANTILE_95, THREE_SIGMAS = 7.815, 14.16
# Metres by which a step is wrong enough to need a warning.
WRONG = 0.5
# What Oxford's ground truth may itself be off by in one step.
TRUTH_ALLOWANCE = np.array([0.05, 0.05, np.radians(0.1)])
# The simulator's faults strike at this scan of every hundred.
ONSET = 40


class Steps(NamedTuple):
    """One row for each scan but the first: forward, left and yaw, in metres and radians."""

    error: Array
    sigma: Array
    status: Array

    def covered(self, quantile: float = QUANTILE_95) -> Array:
        """`scans.csv` holds only variances, so the ellipsoid's axes are the vehicle's."""
        return np.asarray(((self.error / self.sigma) ** 2).sum(axis=1) <= quantile)


def arcs(x: Array, y: Array, yaw: Array) -> Array:
    """Each step between poses as a constant twist times its duration."""
    turn = np.diff(np.unwrap(yaw))
    chord = np.diff(x + 1j * y) * np.exp(-1j * (yaw[:-1] + turn / 2)) / np.sinc(turn / (2 * np.pi))
    return np.c_[chord.real, chord.imag, turn]


def steps(run: Run, true_steps: Array | None = None) -> Steps:
    scans = run.scans
    if true_steps is None:
        assert run.truth is not None
        truth = run.truth[np.searchsorted(run.truth[:, 0], scans["stamp"] - 0.01)]
        true_steps = arcs(truth[:, 1], truth[:, 2], 2 * np.arctan2(truth[:, 6], truth[:, 7]))
    seconds, names = np.diff(scans["stamp"])[:, None], ("vx", "vy", "yaw_rate")
    twist = np.column_stack([scans[name][1:] for name in names])
    variance = np.column_stack([scans[f"var_{name}"][1:] for name in names])
    return Steps(twist * seconds - true_steps, np.sqrt(variance) * seconds, scans["status"][1:])


def joined(runs: list[Run]) -> Steps:
    return Steps(*map(np.concatenate, zip(*map(steps, runs), strict=True)))


def home(estimator: str) -> str:
    return "coast" if estimator == "klt" else "city"


def job(estimator: str, scenario: str, options: str = "", seed: int = SEEDS[1]) -> Job:
    """Without options it is one of the drift table's runs."""
    return Job(f"sim:{scenario},seed={seed}{options}", estimator)


def real(estimators: list[str]) -> None:
    """Error for each pair of real Oxford scans, and the worst in the estimator's own sigmas."""
    if not OXFORD_TINY.exists():
        return
    truth = np.genfromtxt(OXFORD_TINY / "gt/radar_odometry.csv", delimiter=",", names=True)
    for each, run in results(Job(str(OXFORD_TINY), name) for name in estimators).items():
        apart = np.abs(truth["source_timestamp"] / 1e6 - run.scans["stamp"][1:, None])
        rows = truth[apart.argmin(axis=1)]
        # Oxford's y and yaw run the other way.
        error, sigma, _ = steps(run, np.c_[rows["x"], -rows["y"], -rows["yaw"]])
        mean, worst, yaw = map(run.score, ("pair_mean_m", "pair_max_m", "pair_rms_deg"))
        what = f"{each.estimator}: mean, worst, yaw; sharpness"
        row(what, f"{mean:.3f} m, {worst:.3f} m, {yaw:.3f}°; {run.summary['sharpness']:.3f}")
        at_most(f"{each.estimator}: sigmas", ((np.abs(error) - TRUTH_ALLOWANCE) / sigma).max(), 4)


def standstill(_: list[str]) -> None:
    """`surfel` at rest in simulated traffic for ten minutes, and at 0.05 m/s for one."""
    jobs = [job("surfel", "city", f",motion={motion}") for motion in ("rest", "crawl")]
    rest, crawl = (run.scans for run in results(jobs).values())
    at_most("at rest, farthest from the start", np.hypot(rest["x"], rest["y"]).max(), 0.05, " m")
    at_most("at rest, largest turn", np.degrees(np.abs(rest["yaw"]).max()), 0.05, "°")
    row("crawl", f"{crawl['x'][-1]:.3f} m", "2.7 to 3.3", 2.7 <= crawl["x"][-1] <= 3.3)


def waters(estimator: str) -> list[tuple[str, bool]]:
    """Each label, and whether it is at sea. Only `klt` is of use both there and on land."""
    return (
        [("klt at sea", True), ("klt on land", False)]
        if estimator == "klt"
        else [(estimator, False)]
    )


def covariance(estimators: list[str]) -> None:
    """How often the twist's 95 % ellipsoid holds the truth, and false alarms, simulated."""
    for name in estimators:
        for label, at_sea in waters(name):
            scenarios = ["coast"] if at_sea else ["city", "highway", "open"]
            jobs = [[job(name, each, seed=seed) for seed in SEEDS[1:]] for each in scenarios]
            runs = results(each for seeds in jobs for each in seeds)
            clean = joined(list(runs.values()))
            share = 100 * clean.covered().mean()
            shares = (joined([runs[each] for each in seeds]).covered().mean() for seeds in jobs)
            each = " ".join(f"{100 * share:.0f}" for share in shares)
            what = f"{label}: covered ({' '.join(scenarios)})"
            row(what, f"{share:.1f} % ({each})", "90 to 99", 90 <= share <= 99)
            at_most(f"{label}: clean scans not ok", 100 * (clean.status != "ok").mean(), 1, " %")


def faults(estimators: list[str]) -> None:
    """Wrong steps that are flagged or covered, through simulated faults and a tunnel."""
    for name in estimators:
        for label, at_sea in waters(name):
            kinds = ["blank", "noise", "gap", "blocked"] + ([] if at_sea else ["lorry"])
            scenario, scans = ("coast", 70) if at_sea else ("city", 170)
            jobs = [job(name, scenario, f",scans={scans},fault={kind}") for kind in kinds]
            runs = list(results(jobs + ([] if at_sea else [job(name, "tunnel")])).values())
            all_steps = joined(runs)
            wrong = np.hypot(*all_steps.error[:, :2].T) > WRONG
            silent = (wrong & (all_steps.status == "ok") & ~all_steps.covered(THREE_SIGMAS)).sum()
            figure = f"{silent} of {wrong.sum()}"
            row(f"{label}: silent wrong steps", figure, "at most 1 %", silent <= wrong.sum() / 100)
            if at_sea or name == "surfel":
                delays = [scans_to_recover(run, 3 if at_sea else 20) for run in runs[: len(kinds)]]
                at_most(f"{label}: good scans until ok", max(delays), 3, note=str(delays))


def scans_to_recover(run: Run, fault_scans: int) -> int:
    """The most good scans that it took, counting the one that is ok."""
    stamps = run.scans["stamp"]
    index = np.round((stamps - stamps[0]) / (stamps[1] - stamps[0])).astype(int)
    ok = np.append(index[run.scans["status"] == "ok"], index[-1] + 1)
    ends = range(ONSET + fault_scans, index[-1], 100)
    return max(int(ok[ok >= end][0]) - end + 1 for end in ends)


def packets(estimators: list[str]) -> None:
    """Drift with 5 % of packets lost, repeated or reordered, over the clean run's, simulated."""
    for name in estimators:
        kinds = ["lost", "repeated", "reordered"] if name == "surfel" else ["mixed"]
        options = ["", *(f",packets={kind}" for kind in kinds)]
        runs = results(job(name, home(name), each) for each in options).values()
        clean, *others = (run.score("drift_percent") for run in runs)
        for kind, drift in zip(kinds, others, strict=True):
            at_most(f"{name}: {kind}", drift / clean, 1.5, note=f"({drift:.2f} and {clean:.2f} %)")
