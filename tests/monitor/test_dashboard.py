import shutil
import signal
import subprocess
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect, sync_playwright

from streamcfsa import ControlSettings
from streamcfsa.monitor.watching import dashboard
from streamcfsa.monitor.web.server import serve_dashboard
from streamcfsa.online.status import Alarm
from streamcfsa.stream.messages import Event, Start
from tests.loop import ENDLESS, PATIENCE, STREAMCFSA, Loop
from tests.monitor.made import MARKUP, running, snapshot

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
# What the browser holds for each labelled curve, by the title of its plot.
CURVES = """() => {
  const found = {}
  for (const plot of Bokeh.documents[0].roots().flatMap((root) => [...root.references()])) {
    if (plot.type != "Figure") continue
    const curves = found[plot.title?.text || plot.left[0].axis_label] = {}
    const named = plot.above[0].items.map((item) => [item.label.value, item.renderers[0]])
    for (const [name, renderer] of named.length ? named : [["image", plot.renderers[0]]])
      curves[name] = Object.fromEntries(Object.entries(renderer.data_source.data).map(
        ([key, values]) => [key, Array.from(key == "image" ? values[0] ?? [] : values)]))
  }
  return found
}"""


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("no Chromium is installed")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """A page that may neither fail nor ask for anything from beyond this machine."""
    troubles = []
    with browser.new_context() as context:
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", troubles.append)
        page.on("dialog", troubles.append)

        def refuse(route):
            troubles.append(route.request.url)
            route.abort()

        page.route(lambda url: urlsplit(url).hostname != "127.0.0.1", refuse)
        yield page
    assert troubles == []


def curves_when(page, condition):
    test = f"const c = ({CURVES})(); return {condition}"
    page.wait_for_function(f"() => {{ try {{ {test} }} catch {{ return false }} }}", polling=200)
    return page.evaluate(CURVES)


def test_a_live_run_is_drawn_thinned_and_its_end_is_told(page):
    wide = ["--set=plant.points=2001", "--set=run.mode=lockstep", "--set=run.rate=100"]
    command = [*STREAMCFSA, "run", *ENDLESS, *wide, "--web"]
    with Loop() as loop:
        run = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        loop.enter_context(run)
        loop.callback(run.kill)
        address = run.stderr.readline().removeprefix("dashboard: ").strip()
        sockets = psutil.Process(run.pid).net_connections()
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        page.goto(address)
        expect(page.locator("[data-reading=cycle] b")).to_have_text("locked")
        expect(page.locator("[data-node=forecaster]")).to_contain_text("up")
        curves = curves_when(page, "c['Error, 1 sample ahead'].forecast.forecast.at(-1) < 0.01")
        wave, errors = curves["Measured and predicted wave"], curves["Error, 1 sample ahead"]
        assert len(wave["measured"]["y"]) == len(wave["95 % interval"]["upper"]) == 257
        assert np.ptp(wave["range"]["high"]) > 0.5
        assert wave["forecast"]["y"] == pytest.approx(wave["measured"]["y"], abs=0.02)
        assert 1000 < len(curves["Space and time"]["image"]["image"]) <= 160**2
        assert errors["locked"]["x"] and errors["refit"]["x"]
        expect(page.get_by_role("alert")).to_be_hidden()
        run.send_signal(signal.SIGINT)
        expect(page.get_by_role("status")).to_contain_text("the stream stopped")
        expect(page.get_by_role("alert")).to_contain_text("No longer live")
        out, err = run.communicate(timeout=PATIENCE)
    assert (run.returncode, "periodic: interrupted" in out) == (0, True)
    assert not any(word in err for word in ("Traceback", "Warning", "WARNING", "ERROR"))


def test_a_narrow_controlled_stream_with_odd_names_then_a_stall_then_a_new_run(page):
    live, clock = running(name=MARKUP, names=(MARKUP, "b"), units=("$$V$$", "A"))
    live(snapshot())
    with serve_dashboard(live) as address:
        page.goto(address)
        curves = curves_when(page, "c.A.measured.x.length")
        assert (curves["A"]["measured"]["x"][-1], curves["A"]["forecast"]["x"][-1]) == (199, 229)
        assert curves["Control input"]["limits"]["y"] == [-3, 4]
        assert curves["Control input"]["actuator 0"]["y"] == snapshot().applied[:, 0].tolist()
        expect(page.locator("h1")).to_contain_text(MARKUP[:35])
        expect(page.locator("option").first).to_contain_text(MARKUP[:35])
        expect(page.locator("[data-found=periods]")).to_contain_text("11.25 samples, 88.89 Hz")
        expect(page.locator("[data-found=modes]")).to_contain_text("damping ratio 0.02")
        expect(page.locator("[data-found=experts]")).to_contain_text("cycles 75%")
        live(Event("a", "estimator", "alarm", 150, "alarm", Alarm(150, 160, 2.5, (1, 0))))
        live(snapshot())
        expect(page.locator(".alarm")).to_contain_text(f"150 to 160, on b, {MARKUP[:35]}")
        curves = curves_when(page, "c.A.alarm.x.length")
        assert (
            curves["A"]["alarm"]
            == curves["Error, 1 sample ahead"]["alarm"]
            == {"x": [150], "end": [160]}
        )
        page.locator("select").last.select_option(index=0)
        curves_when(page, "!c.A")
        clock.time += 60
        expect(page.get_by_role("status")).to_contain_text("nothing new for 60 s")
        live(Start("b", 500, name="next"))
        expect(page.locator("h1")).to_have_text("next")
        curves_when(page, "c['Measured and predicted wave'] && !c['Control input']")


def test_targets_and_probe_limits_are_drawn(page):
    live, _ = running(control=ControlSettings(probe_limits=((None, 2.5),)))
    live(replace(snapshot(), setpoints=np.repeat([[1.0], [2.0]], 50, axis=0)))
    with serve_dashboard(live) as address:
        page.goto(address)
        curves = curves_when(page, "c.Probes.target.x.length")["Probes"]
    assert curves["target"]["reference"] == [1] * 50 + [2] * 50
    assert curves["probe 0's limits"]["y"] == [2.5]


def test_only_its_own_page_is_served_and_two_dashboards_do_not_collide():
    live, _ = running()
    with serve_dashboard(live) as first, serve_dashboard(live) as address:
        assert first != address
        port = urlsplit(address).port

        def status(path, **headers):
            connection = HTTPConnection("127.0.0.1", port)
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

        assert status("/") == status("/", Host=f"localhost:{port}") == 200
        assert status("/", Host=f"other.example:{port}") == 403
        assert status("/", **{"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"}) == 403
        # With no upgrade asked for, a request that is let in is merely a bad one.
        assert status("/ws", Origin=address.rstrip("/")) == 400
        for origin in ("http://other.example", first.rstrip("/"), "null"):
            assert status("/ws", Origin=origin) == status("/autoload.js", Origin=origin) == 403


def test_without_bokeh_the_cure_is_named(monkeypatch):
    monkeypatch.setattr("streamcfsa.monitor.watching.find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"streamcfsa\[dashboard\]"), dashboard(running()[0]):
        pass
