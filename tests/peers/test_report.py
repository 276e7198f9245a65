"""report.html in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

BROWSERS = ["chromium", "chromium-browser", "google-chrome"]
BROWSER = next(filter(None, map(shutil.which, BROWSERS)), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason=f"none of {BROWSERS} is on PATH")

MARKUP = "<img src=x onerror='document.title=1'>&amp;\"<b>"

# Runs before the page's own script, and leaves what it saw in an attribute.
PROBE = """<script>
const faults = [];
onerror = (message) => faults.push(message);
addEventListener("securitypolicyviolation", (event) => faults.push(event.blockedURI));
onload = () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const texts = (selector) => all(selector).map((element) => element.textContent.trim());
  const plan = document.querySelector(".plan svg");
  const frame = plan.getBoundingClientRect();
  const inFrame = (box) => box.left >= frame.left && box.right <= frame.right
    && box.top >= frame.top && box.bottom <= frame.bottom;
  const litShare = (image) => {
    const context = new OffscreenCanvas(200, 200).getContext("2d");
    context.drawImage(image, 0, 0, 200, 200);
    const pixels = context.getImageData(0, 0, 200, 200).data;
    return pixels.filter((value, index) => index % 4 == 0 && value > 8).length / 40000;
  };
  const bar = document.querySelector(".scale");
  const seen = {
    faults, title: document.title, headings: texts("h1, h2"), tiles: texts(".tiles div"),
    charts: texts(".chart b"), keys: texts(".plan .legend span"), cells: texts("td"),
    settings: texts("pre"), injected: all("img, h1 *, td *, pre *").length,
    fetched: performance.getEntriesByType("resource").map((entry) => entry.name),
    overflows: document.documentElement.scrollWidth > innerWidth,
    lengths: all(".plan .line").map((line) => line.getTotalLength()),
    inView: all(".plan .line").every((line) => inFrame(line.getBoundingClientRect())),
    lines: all(".chart .line").map((line) => line.getTotalLength()),
    inliers: all(".scans .inlier").map((marks) => marks.getAttribute("d").split("M").length - 1),
    lit: all("image").map(litShare), lost: all(".strip .lost, .plan .dots.lost").length,
    bar: [bar.textContent, bar.getBoundingClientRect().width / plan.getScreenCTM().a],
  };
  const width = plan.viewBox.baseVal.width;
  document.querySelector(".zoom button").click();
  seen.zoom = width / plan.viewBox.baseVal.width;
  plan.dispatchEvent(new MouseEvent("dblclick"));
  seen.reset = width / plan.viewBox.baseVal.width;
  setTimeout(() => document.body.dataset.seen = JSON.stringify(seen));
};
</script>"""


def radar_odom(*arguments):
    subprocess.run([os.environ["RADAR_ODOM"], *arguments], check=True, capture_output=True)


def opened(report, tmp_path):
    """What the browser sees of a lone copy of the report, once what every report owes is met."""
    page, text = tmp_path / "probed.html", report.read_text()
    assert not re.search(r"NaN|\binf\b|https?:", re.sub(r"base64,[^']*", "", text))
    page.write_text(text.replace("</head>", PROBE + "</head>"))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1200,900"]
    flags += ["--virtual-time-budget=5000", "--dump-dom"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root with its sandbox.
    dom = subprocess.run([BROWSER, *flags, page.as_uri()], capture_output=True, timeout=300).stdout
    seen = json.loads(html.unescape(re.search(r'data-seen="([^"]*)"', dom.decode())[1]))

    assert (seen["faults"], seen["fetched"], seen["injected"]) == ([], [], 0)
    assert seen["inView"] and not seen["overflows"]
    assert (seen["zoom"], seen["reset"]) == pytest.approx((2, 1))
    (number, unit), metres = seen["bar"][0].split(), seen["bar"][1]
    assert metres == pytest.approx(float(number) * {"m": 1, "km": 1000}[unit], rel=0.01)
    return seen


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    out = tmp_path_factory.mktemp("drive")
    simulation = "sim:highway,seed=2,scans=48,bins=900,fault=blank,fault_scans=2"
    radar_odom("run", simulation, "--out", out, "--set", f"input.topic={json.dumps(MARKUP)}")
    return out


def test_a_drive_shows_its_map_charts_and_scans(drive, tmp_path):
    seen = opened(drive / "report.html", tmp_path)
    summary = json.loads((drive / "summary.json").read_text())
    assert seen["lengths"] == pytest.approx([summary["score"]["length_m"], summary["path_m"]], 1e-3)
    assert f"Drift{summary['score']['drift_percent']:.2f} %" in seen["tiles"]
    wanted = {"Speed, m/s", "Yaw rate, °/s", "Drift, %", "Processor time a scan, ms"}
    assert wanted <= set(seen["charts"]) and min(seen["lines"]) > 0
    # The map and three scans, of which one is the blank one.
    assert [share > 0.002 for share in seen["lit"]].count(True) == 3 and len(seen["lit"]) == 4
    assert sorted(seen["inliers"])[1] > 10
    assert seen["lost"] >= 2 and "the scan is blank" in seen["cells"]
    assert "<img src=x" in seen["settings"][0]


def test_a_voyage_shows_its_shore(tmp_path):
    radar_odom("run", "sim:coast,seed=2,scans=8", "--out", tmp_path)
    seen = opened(tmp_path / "report.html", tmp_path)
    assert seen["lit"][0] > 0.002 and max(seen["inliers"]) > 10
    assert seen["keys"][0] == "truth" and min(seen["lengths"]) > 50


def test_several_runs_are_drawn_together_and_their_names_stay_text(drive, tmp_path):
    named = shutil.copy(drive / "truth.tum", tmp_path / MARKUP)
    radar_odom("eval", drive, named, named, "--report", tmp_path / "both.html")
    seen = opened(tmp_path / "both.html", tmp_path)
    assert seen["keys"] == ["truth", str(drive), str(named), "start"]
    assert seen["title"].startswith(str(named)) and seen["headings"][0] == str(named)
    assert str(named) in seen["cells"] and len(seen["lengths"]) == 3
