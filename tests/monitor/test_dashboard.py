import re
import signal
import subprocess
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from streamcfsa import ControlSettings
from streamcfsa.monitor.watching import dashboard
from streamcfsa.monitor.web.dashboard import Dashboard
from streamcfsa.monitor.web.server import serve_dashboard
from streamcfsa.online.status import Alarm
from streamcfsa.stream.messages import Counts, Event, Health, Start
from tests.loop import ENDLESS, PATIENCE, STREAMCFSA, Loop
from tests.monitor.made import MARKUP, report, running, snapshot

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


def curves_when(page, condition):
    test = f"const c = ({CURVES})(); return {condition}"
    page.wait_for_function(f"() => {{ try {{ {test} }} catch {{ return false }} }}", polling=200)
    return page.evaluate(CURVES)


def point_at(page, plot=0, across=0.5):
    figure = page.locator(".bk-Figure:visible").nth(plot)
    figure.scroll_into_view_if_needed()
    box = figure.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + box["height"] / 2, steps=3)


def test_a_live_run_is_drawn_thinned_and_picked_from_and_its_freeze_and_end_are_told(page):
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
        page.get_by_role("textbox").fill("1001")  # which is none of the 257
        page.keyboard.press("Enter")
        known = "c['stream units'].measured.y.filter(isFinite).length > 20"
        assert len(curves_when(page, known)["stream units"]["forecast"]["y"]) > 10
        point_at(page, across=0.3)
        page.mouse.down()
        page.mouse.up()
        expect(page.get_by_text(re.compile(r"x = 0\.2\d* m \(channel \d+\)$"))).to_be_visible()
        gone = page.locator("#gone")
        expect(gone).to_be_hidden()
        run.send_signal(signal.SIGSTOP)
        expect(gone).to_contain_text("No longer live")
        assert not re.search(r"\bup\b|\d/s|locked", page.locator("body").inner_text())
        expect(page.locator("[data-reading=rate] b")).to_have_text("-")
        run.send_signal(signal.SIGCONT)
        expect(gone).to_be_hidden()
        expect(page.locator("[data-node=forecaster]")).to_contain_text("up")
        run.send_signal(signal.SIGINT)
        expect(page.get_by_role("status")).to_contain_text("the stream stopped")
        expect(gone).to_contain_text("has stopped")
        out, err = run.communicate(timeout=PATIENCE)
    assert (run.returncode, "periodic: interrupted" in out) == (0, True)
    assert not any(word in err for word in ("Traceback", "Warning", "WARNING", "ERROR")), err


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
        expect(page.locator("#status .alarm")).to_contain_text(f"150 to 160, on b, {MARKUP[:35]}")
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


def test_a_silent_controller_is_told_at_the_top_and_its_gap_stays(page):
    live, clock = running()
    live(snapshot())
    with serve_dashboard(live) as address:
        page.goto(address)
        expect(page.locator("[data-reading=control].good b")).to_have_text("controlling")
        clock.time += 5
        live(Health("a", "plant", seq=900, samples=901, counts=Counts(fallbacks=1)))
        live(Health("a", "estimator", seq=900))
        expect(page.get_by_role("alert")).to_have_text(
            "The controller is silent: no word for 5 s. The plant has fallen back 1 time."
        )
        expect(page.locator("[data-reading=control].bad b")).to_have_text("silent")
        expect(page.locator("[data-reading=latency]")).to_contain_text("forecaster silent")
        expect(page.locator("#plots")).to_have_class("old")
        expect(page.locator("#old")).to_have_text("The plots are 5 s old.")
        report(live, 950)
        live(snapshot())
        errors = curves_when(page, "c['Error, 1 sample ahead'].forecast.x.at(-1) == 950")
        assert np.isnan(errors["Error, 1 sample ahead"]["forecast"]["forecast"][-2])
        expect(page.locator("#plots")).not_to_have_class("old")


def test_a_browser_that_is_behind_is_sent_nothing_more(page, monkeypatch):
    live, _ = running()
    sent, refresh = [], Dashboard.refresh
    monkeypatch.setattr(Dashboard, "refresh", lambda self: sent.append(refresh(self)))
    with serve_dashboard(live) as address:
        page.goto(address)
        curves_when(page, "c['Error, 1 sample ahead'].forecast.x.length")
        page.wait_for_function("Bokeh.documents[0].roots()[0].children.at(-1).tags[0] > 1")
        before = len(sent)
        page.evaluate("const end = Date.now() + 3000; while (Date.now() < end);")
        assert len(sent) - before <= 3  # of six that were due


def test_plots_are_read_zoomed_panned_and_paused(page):
    live, _ = running(units=("V", "A"))
    live(snapshot())
    span = """() => {
      const plot = [...Bokeh.documents[0].roots()[0].references()].find(
        (model) => model.type == "Figure" && model.left[0].axis_label == "V")
      return [plot.x_range.start, plot.x_range.end]
    }"""
    with serve_dashboard(live) as address:
        page.goto(address)
        page.wait_for_function(f"globalThis.Bokeh?.documents[0]?.is_idle && ({span})()[1] == 229")
        point_at(page, across=0.4)
        rows = page.locator(".bk-tooltip-row-value:visible")
        expect(rows).to_have_count(2)
        sample, value = map(float, rows.all_inner_texts())
        assert value == pytest.approx(np.sin(sample / 6), abs=1e-4)
        page.keyboard.down("Control")
        page.mouse.wheel(0, -300)
        page.keyboard.up("Control")
        expect(pause := page.get_by_role("button", name="Pause")).to_have_text("Paused: resume")
        first, last = page.evaluate(span)
        assert 100 < first < last < 229
        page.mouse.down()
        point_at(page, across=0.6)
        page.mouse.up()
        page.wait_for_function(f"({span})()[0] < {first}")
        live(replace(snapshot(), samples=snapshot().samples + 1))
        for seq in (300, 301):
            report(live, seq)
            expect(page.get_by_role("status")).to_contain_text(f"sample {seq + 1} ")
        assert page.evaluate(CURVES)["V"]["measured"]["x"][0] == 100
        pause.click()
        page.wait_for_function(f"({span})().join() == '101,229'")
        expect(pause).to_have_text("Pause")


def test_on_a_phone_the_plots_stand_one_below_the_other(page):
    live, _ = running()
    page.set_viewport_size({"width": 500, "height": 900})
    with serve_dashboard(live) as address:
        page.goto(address)
        expect(figures := page.locator(".bk-Figure")).to_have_count(6)
        assert all(450 < figure.bounding_box()["width"] < 500 for figure in figures.all())
        assert page.evaluate("document.documentElement.scrollWidth") <= 500
