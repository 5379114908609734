"""The report in a browser."""

import json
import re

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

from streamcfsa.monitor.report.page import write_report
from tests.loop import ENDLESS, STREAMCFSA, Loop
from tests.monitor.made import MARKUP
from tests.monitor.test_report import WAVES, record


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    record(folder, WAVES, names=("</script>" + MARKUP, "b"), dt=0.5)
    return write_report(folder).as_uri()


def point_at(page, chart, across):
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + box["height"] / 2)
    return int(re.search(r": (\d+)", page.locator(".readout:visible b").inner_text())[1])


def test_a_time_plot_is_read_zoomed_and_panned(page, address):
    page.goto(address)
    section = page.locator("section", has_text="Orbit against forecast")
    expect(section.locator(".chart small").first).to_contain_text("</script><img")
    chart = section.locator(".chart > svg").nth(3)
    sample = point_at(page, chart, 0.4)
    told = page.locator(".readout:visible").inner_text()
    assert f"{sample}, " in told and " s" in told
    assert float(re.search(r"measured: (\S+)", told)[1]) == pytest.approx(
        WAVES[sample, 1], abs=1e-3
    )
    span = point_at(page, chart, 0.9) - sample
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    section.get_by_role("button", name="Zoom in").click()
    left = point_at(page, chart, 0.4)
    assert point_at(page, chart, 0.9) - left == pytest.approx(span / 1.6**2, abs=2)
    point_at(page, chart, 0.4)
    page.mouse.down()
    assert point_at(page, chart, 0.9) == pytest.approx(left, abs=1)
    page.mouse.up()
    section.get_by_role("button", name="Reset").click()
    assert point_at(page, chart, 0.4) == sample


def test_on_a_phone_nothing_shrinks_or_overflows(page, address):
    page.set_viewport_size({"width": 500, "height": 900})
    page.goto(address)
    expect(page.locator(".chart text").first).to_be_visible()
    heights = page.locator(".chart text").evaluate_all(
        "(texts) => texts.map((text) => text.getBoundingClientRect().height)"
    )
    assert min(heights) >= 11 and page.evaluate("document.documentElement.scrollWidth") <= 500
    scales = page.locator("img:visible").evaluate_all(
        "(pictures) => pictures.map((each) => each.width / each.naturalWidth)"
    )
    assert len(scales) == 2 and np.min(scales) > 0.7


def test_without_scripts_the_pictures_stay(browser, address):
    with browser.new_context(java_script_enabled=False) as context:
        (page := context.new_page()).goto(address)
        expect(page.locator("img:visible")).to_have_count(7)


def test_a_killed_plant_is_a_failed_run_with_the_terminals_cause(page, tmp_path):
    with Loop() as loop:
        run = loop.run(*ENDLESS, "--out", tmp_path, command=STREAMCFSA)
        psutil.Process(loop.health("plant", lambda health: health.samples > 200).pid).kill()
        cause = run.finish(1)[1].splitlines()[-1].removeprefix("streamcfsa: ")
    assert cause == "the plant was killed by signal 9"
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#verdict.alarm")).to_contain_text(f"The run failed ({cause})")
    expect(page.locator(".tiles .good")).to_have_count(0)
    # Another run's summary says nothing of this one.
    told = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(told | {"name": "other"}))
    assert cause not in write_report(tmp_path).read_text("utf-8")
