"""The report of a study, opened from its file in Chromium."""

import json
import os
import re
import shutil
import subprocess
import time
import xml.etree.ElementTree as xml

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

MARKUP = "<img src=x onerror=\"document.title='run'\">'</script>"
DAY_AHEAD = ["--commit-slots", "24", "--method", "exact"]


def start_browser(folder, scripts):
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    assert browser and driver, "install Chromium and its driver (Debian: chromium, chromium-driver)"
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    quiet = ["disable-quic", "disable-background-networking", "disable-component-update", "disable-sync"]
    as_root = ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in ["headless", "disable-gpu", "no-first-run", "window-size=1100,900", *quiet, *as_root]:
        options.add_argument(f"--{flag}")
    javascript = "profile.managed_default_content_settings.javascript"
    options.add_experimental_option(
        "prefs", {javascript: 1 if scripts else 2, "download.default_directory": str(folder)}
    )
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    with start_browser(downloads, scripts=True) as browser:
        yield browser


def replay(binary, scenario, out, *flags):
    subprocess.run([binary, "replay", scenario, "--out", out, *flags], check=True, capture_output=True)
    return out


@pytest.fixture(scope="module")
def year(binary, root, tmp_path_factory):
    flags = [*DAY_AHEAD, "--forecast", "persistence", "--baselines", "perfect-forecast"]
    return replay(binary, root / "data/district.toml", tmp_path_factory.mktemp("year"), *flags)


@pytest.fixture
def page(browser, year):
    browser.get((year / "report.html").as_uri())
    yield browser
    assert browser.get_log("browser") == []


def chart(page, title, day):
    """A chart of the whole period, or of one day."""
    charts = page.find_elements(By.CSS_SELECTOR, "[data-packed] svg" if day else "svg")
    return next(svg for svg in charts if svg.get_attribute("aria-label") == title)


def hover(page, svg, step, steps):
    """The tooltip's heading and values, with the pointer in the middle of a step."""
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", svg)
    page.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
    axes = page.execute_script(
        "return arguments[0].querySelector('.ticks').previousElementSibling.getBoundingClientRect()", svg
    )
    point = {"x": axes["x"] + axes["width"] * (step + 0.5) / steps, "y": axes["y"] + axes["height"] / 2}
    page.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": "mouseMoved", **point})
    heading, *rows = page.find_elements(By.CSS_SELECTOR, "#tooltip div")
    cells = [[row.find_element(By.TAG_NAME, tag).text for tag in ("span", "b")] for row in rows]
    return heading.text, {name: float(value.replace(",", "")) for name, value in cells}


def pick(page, date):
    field = page.find_element(By.CSS_SELECTOR, ".picker input")
    page.execute_script(
        "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('change'))", field, date
    )


def rows_of(folder, microgrid, date):
    table = pd.read_csv(folder / "microgrids.csv", index_col="time", parse_dates=True).tz_convert("Europe/Berlin")
    return table[table.microgrid == microgrid].loc[date]


def test_a_year_is_one_small_file_that_loads_nothing(page, year):
    assert (year / "report.html").stat().st_size < 5e6
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    sections = [heading.text for heading in page.find_elements(By.TAG_NAME, "h2")]
    assert sections[:8] == [
        "Bill",
        "By microgrid",
        "Peaks",
        "Dispatch",
        "Price",
        "Battery energy",
        "One day",
        "Baselines",
    ]
    total = json.loads((year / "summary.json").read_text())["total_cost"]
    assert page.find_element(By.CSS_SELECTOR, ".headlines dd").text.startswith(f"{total:,.0f} EUR")


def test_hover_gives_the_mean_of_a_day(page, year):
    heading, values = hover(page, chart(page, "town", day=False), 31, 366)
    assert heading == "Mon 1 Feb 2016 · Power (kW)"
    assert values["demand"] == pytest.approx(rows_of(year, "town", "2016-02-01").demand.mean(), rel=1e-3)


@pytest.mark.parametrize(
    ("date", "hours"), [("2016-01-01", 24), ("2016-03-27", 23), ("2016-10-30", 25), ("2016-12-31", 24)]
)
def test_any_day_shows_the_values_of_the_tables(page, year, date, hours):
    pick(page, date)
    rows = rows_of(year, "farms", date)
    assert len(rows) == hours
    for hour in (0, 3, hours - 1):
        row = rows.iloc[hour]
        heading, values = hover(page, chart(page, "farms", day=True), hour, hours)
        assert heading.startswith(f"{row.name:%H:%M}")
        shown = values["demand"], values["import"] - values["export"]
        assert shown == pytest.approx((row.demand, row.purchase), abs=0.06)
        assert hover(page, chart(page, "Price", day=True), hour, hours)[1]["price"] == pytest.approx(
            row.price, abs=6e-5
        )


def test_the_script_draws_a_day_as_the_file_does(page):
    def drawing():
        """Points along every curve, and the ticks."""
        return page.execute_script("""
            const along = (path) => [0.1, 0.3, 0.5].map((k) => path.getPointAtLength(k * path.getTotalLength()));
            const points = [...document.querySelectorAll("[data-packed] [data-mark]")].flatMap(along);
            const ticks = [...document.querySelectorAll("[data-packed] .ticks text")].map((tick) => tick.textContent);
            return [points.flatMap((point) => [point.x, point.y]), ticks];
        """)

    (points, ticks), (earlier, later) = drawing(), page.find_elements(By.CSS_SELECTOR, ".picker button")
    later.click()
    assert drawing()[0] != pytest.approx(points, abs=1)
    earlier.click()
    assert drawing() == [pytest.approx(points, abs=1), ticks]


def test_a_chart_is_saved_as_a_file_of_its_own(page, downloads):
    chart(page, "Price", day=False).find_element(By.XPATH, "../button").send_keys("\n")
    deadline = time.monotonic() + 60
    while not (downloads / "Price.svg").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert "Price (EUR/kWh)" in "".join(xml.parse(downloads / "Price.svg").getroot().itertext())


def test_the_charts_show_without_scripts(year, tmp_path):
    with start_browser(tmp_path, scripts=False) as page:
        page.get((year / "report.html").as_uri())
        assert not page.find_element(By.CLASS_NAME, "picker").is_displayed()
        for day in (False, True):
            layers = chart(page, "suburb", day).find_elements(By.CSS_SELECTOR, "[data-mark]")
            assert len(layers) >= 5 and all(layer.size["width"] > 300 for layer in layers)


def write_scenario(root, folder, names, **keys):
    def profile(column, scale):
        return {"file": str(root / "data/profiles.csv"), "column": column, "scale": scale}

    battery = {"name": names[0], "capacity": 80, "energy_initial": 40, "charge_max": 20, "discharge_max": 20}
    devices = {"batteries": [battery], "renewables": [{"name": "wind", "available": profile("wind", 150)}]}
    microgrids = [{"name": name, "demand": profile("town", 100 + k)} | devices for k, name in enumerate(names)]
    scenario = {"format": 1, "power_unit": "kW", "market": {"intercept": 0.1, "slope": 1e-5}, "microgrids": microgrids}
    (folder / "scenario.json").write_text(json.dumps(scenario | keys))
    return folder / "scenario.json"


def test_names_stay_text(browser, binary, root, tmp_path):
    scenario = write_scenario(root, tmp_path, [MARKUP], currency=MARKUP)
    browser.get((replay(binary, scenario, tmp_path, "--to", "2016-01-03") / "report.html").as_uri())
    assert browser.find_element(By.CSS_SELECTOR, "td.name").text == MARKUP
    assert list(hover(browser, chart(browser, "Battery energy", day=True), 0, 1)[1]) == [MARKUP]
    assert browser.find_elements(By.TAG_NAME, "img") == [] and browser.get_log("browser") == []


def test_a_year_of_many_microgrids_stays_small_and_says_what_it_left_out(binary, root, tmp_path):
    scenario = write_scenario(root, tmp_path, [f"m{k}" for k in range(50)])
    report = replay(binary, scenario, tmp_path, *DAY_AHEAD, "--format", "parquet") / "report.html"
    assert report.stat().st_size < 5e6
    assert re.search(r"The last \d+ charts are left out", report.read_text())
