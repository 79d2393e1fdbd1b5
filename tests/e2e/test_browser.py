"""The console and the report in headless Chromium. Screenshots go to build/screenshots."""

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from tests.support import wire
from tests.support.billing import POOR, RICH, lines, record
from tests.support.online import Online
from tests.support.product import BUILD, LAB, SAMPLE, tollgate, wait_for

HOSTILE = "\"'><img/src=x/onerror=document.title='taken'><script>document.title='taken'</script>"


@pytest.fixture
def browser(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    options = webdriver.ChromeOptions()
    flags = ["headless", "no-sandbox", "disable-dev-shm-usage", "no-proxy-server", "disable-background-networking"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "window-size=1360,1000"]
    for flag in (*flags, f"user-data-dir={tmp_path / 'profile'}"):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    driver = webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options)
    driver.implicitly_wait(20)
    yield driver
    driver.quit()


def see(browser, text, screenshot=None):
    wait_for(lambda: text in browser.execute_script("return document.body.innerText"), repr(text))
    assert "taken" != browser.title and not browser.execute_script("return document.querySelector('img[src^=x]')")
    if screenshot:
        (BUILD / "screenshots").mkdir(exist_ok=True)
        browser.save_screenshot(str(BUILD / "screenshots" / f"{screenshot}.png"))


def enter(browser, name, text):
    browser.find_element("name", name).send_keys(text + "\n")


def test_from_signing_in_to_a_top_up(processes, browser):
    lab = Online(processes)
    lab.start("up")
    capture = processes.directory / "hostile.pcap"
    capture.write_bytes(wire.capture([*wire.accounting("start", 2), *wire.Connection().fetch(f"/{HOSTILE}")]))
    tollgate("replay", "-c", LAB, "--state-dir", lab.state, SAMPLE, capture, "--deliver")
    lab.run("deliver", "-", input=lines([record("a", 9, msisdn=POOR, app=HOSTILE, service=HOSTILE)]))
    lab.run("rate")
    lab.account(2)
    address = f"http://127.0.0.1:{lab.ports[8080]}/"
    browser.get(address)
    enter(browser, "token", "a guess")
    see(browser, "not valid", "sign-in")
    assert "401" in browser.get_log("browser")[0]["message"]
    enter(browser, "token", lab.token())
    see(browser, "Wikipedia")
    see(browser, "ocs.lab.example", "overview")

    browser.find_element("link text", "Subscribers").click()
    see(browser, RICH, "subscribers")
    enter(browser, "msisdn", f"+{POOR}")
    see(browser, f"http://www.example.com/{HOSTILE}")
    before = lab.balance(POOR)
    enter(browser, "amount", "5")
    see(browser, "by admin from 127.0.0.1")
    see(browser, "10.64.0.2", "subscriber")
    assert lab.balance(POOR) == before + 5
    browser.find_element("link text", "Reconciliation").click()
    see(browser, "belonged to no subscriber", "reconciliation")

    loaded = browser.execute_script("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert loaded and all(name.startswith(address) for name in loaded)
    assert not [entry for entry in browser.get_log("browser") if "401" not in entry["message"]]


def test_the_report_is_one_page(tmp_path, browser):
    records, page = tmp_path / "records.jsonl", tmp_path / "report.html"
    hours = [record(n, 1000 * n, f"2026-01-14T{n:02}:30:00Z", app=f"App {n % 4}") for n in range(3, 20)]
    records.write_text(lines([*hours, record("x", 50000, app=HOSTILE, service=HOSTILE)]))
    tollgate("report", "--html", records, "-o", page)
    assert page.read_text() == tollgate("report", "--html", records).stdout
    browser.get(page.as_uri())
    see(browser, HOSTILE)
    see(browser, "18 records with 237,000 bytes", "report")
    assert len(browser.find_elements("css selector", "svg[role=img] rect")) == 17
    assert not browser.execute_script("return document.querySelector('script, [src], [href]')")
    assert "-o FILE" in tollgate("report", "--html", page, records, status=2).stderr
    assert "0 records" in tollgate("report", "--html", "-", input="").stdout
