"""The operator page in Debian's Chromium."""

import csv
import re

import pytest
from playwright.sync_api import expect, sync_playwright

from pumpwarden.control.decisions import REASONS
from pumpwarden.web.access import Access
from pumpwarden.web.users import User, hash_password, write_users
from tests.support import stations
from tests.support.commands import wait_for
from tests.support.needs import OFFLINE, program
from tests.web.site import PUMP, STATION, Site, marked_up

PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
NUMBER = re.compile(r"\d")
expect.set_options(timeout=40_000)  # It only keeps a broken test from hanging.


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=[*OFFLINE, "--disable-gpu", "--disable-software-rasterizer"]
        )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Its tests come last, so that it does not run beside the others' own plants."""
    with Site(tmp_path_factory.mktemp("page"), [marked_up()], history_days=42) as running:
        yield running


@pytest.fixture
def visit(browser):
    """Whatever a test does, the page may raise no error, break no policy and ask no other host."""
    contexts, faults = [], []

    def open_page(site, charts=False, **options):
        contexts.append(browser.new_context(**({"locale": "en-GB", "reduced_motion": "reduce"} | options)))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(site.address) or faults.append(request.url))
        if not charts:
            page.route("**/plotly.min.js", lambda route: route.abort())
        page.goto(site.address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def test_a_lockout_can_be_reset_and_a_stopped_plc_is_not_shown_in_control(visit, tmp_path):
    with Site(tmp_path, [stations.data()]) as site:
        page, rescues = visit(site), site.runners[0].cycle.controller.rescues
        expect(page.locator(".leader")).to_have_text("Agent in control")
        rescues.locked_out = True
        expect(page.locator(".leader")).to_have_text("PLC in control")
        press(page, "Reset the lockout")
        page.locator("dialog").get_by_label("Your name").fill("Anna")
        press(page.locator("dialog"), "Confirm")
        expect(page.get_by_role("button", name="Reset the lockout")).to_have_count(0)
        assert not rescues.locked_out
        site.simulators[0].plc.stopped = True
        expect(page.locator(".leader")).to_have_text("PLC has stopped")


def test_the_plan_shows_the_station_the_coming_day_and_each_reason_in_money(visit, tmp_path):
    with Site(tmp_path, [stations.data("tower-3", pumps={2: {"id": PUMP}})], history_days=3) as site:
        page = visit(site, charts=True, **PHONE)
        expect(page.locator(".tile.tank_level .value")).to_have_text(NUMBER)
        page.get_by_role("link", name="Plan").click()
        expect(page.locator(".advice .lead")).to_have_text("The agent follows the schedule")
        expect(page.locator(".diagram .destination")).to_contain_text("Reserve 1.50")
        expect(page.locator(".switches")).to_contain_text(
            re.compile(r"A kWh costs 0\.\d+\sEUR .*: that (saves|costs) \d")
        )
        expect(page.locator(".js-plotly-plot")).to_have_count(3)
        planned = "document.querySelector('[data-plot=plan-level]').data.find((t) => t.meta === 'planned').y"
        levels_m = wait_for(lambda: page.evaluate(planned))
        assert (len(levels_m) > 90, 1.5 < min(levels_m) < max(levels_m) < 6) == (True, True)
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        assert page.locator("main a, img").count() == 0
        site.simulators[0].plant.pumps["P2"].condition.tripped = True
        expect(page.locator(".advice .lead")).to_contain_text("The level alone decides: a pump has tripped")


def test_a_viewer_logs_in_on_a_phone_and_sees_many_stations_in_russian(visit, tmp_path):
    write_users(tmp_path / "users", {"Борис": User("Борис", "viewer", hash_password("длинный пароль"))})
    contents = [stations.data("sewage-3"), stations.data("boreholes-2"), marked_up()]
    with Site(tmp_path, contents, Access(users=tmp_path / "users"), mode="advise") as site:
        site.simulators[0].plant.pumps["P3"].condition.tripped = True
        page = visit(site, charts=True, locale="ru-RU", **PHONE)

        def fits():
            return page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

        page.get_by_label("Имя").fill("Борис")
        page.get_by_label("Пароль").fill("не тот")
        press(page, "Войти")
        expect(page.locator(".notice")).to_contain_text("Неверное имя или пароль")
        page.get_by_label("Пароль").fill("длинный пароль")
        press(page, "Войти")
        expect(page.locator(".card h3")).to_have_text(["sewage-3", "boreholes-2", STATION])
        expect(page.locator(".card").first).to_contain_text("P3: аварийное отключение.")
        assert fits()
        page.locator(".card").first.tap()
        expect(page.locator(".tile.level .value")).to_have_text(re.compile(r"^\d,\d\d$"))
        expect(page.get_by_role("button", name="Квитировать").first).to_be_disabled()
        for view, sign in (
            ("Обзор", ".chart .main-svg"),
            ("Тренды", ".trend-level .main-svg"),
            ("Журнал", ".entry"),
        ):
            page.get_by_role("link", name=view).tap()
            expect(page.locator(sign).first).to_be_visible()
            assert fits(), view
            assert not re.findall("[a-z]{4,}", page.locator("main").inner_text()), view
        press(page, "EN")
        press(page, "Log out")
        expect(page.get_by_label("Password")).to_be_visible()
        expect(page.locator(".entry")).to_have_count(0)


def test_us_units_on_the_page_leave_the_json_as_it_is(tmp_path, visit):
    with Site(tmp_path, [stations.data(display={"units": "us", "pressure": "psi"})]) as site:
        page = visit(site)
        expect(page.locator(".tile.head .reading")).to_have_text(re.compile(r"\d psi"))
        expect(page.locator(".tile.flow .unit")).to_have_text("gpm")
        head_m = site.runners[0].outcome.assessment.measured.head_m
        assert float(page.locator(".tile.head .value").text_content()) == pytest.approx(
            1.422 * head_m, rel=0.15
        )


def test_the_fleet_is_ranked_searched_and_exported_and_lost_links_are_answered_together(tmp_path, visit):
    priced = {"economics": {"price_per_kwh": 0.2, "currency": "EUR"}}
    contents = [stations.data(name=name, **priced) for name in ("=calm", "tripped")]
    with Site(tmp_path, [marked_up(**priced), *contents], history_days=20, mode="monitor") as site:
        site.simulators[2].plant.pumps["P3"].condition.tripped = True
        site.agent.not_running[tmp_path / "bad.yaml"] = "bad.yaml:3: <b>spoilt</b>"
        page = visit(site)
        names = page.locator(".ranking tbody th")
        expect(names).to_have_text(["tripped", STATION, "=calm"])
        expect(page.locator(".ranking tbody .total")).to_have_text(["–", re.compile(r"^\d+\sEUR$"), "–"])
        expect(page.locator(".not-running li")).to_have_text("bad.yaml:3: <b>spoilt</b>")
        press(page, "Lost a month")
        expect(names).to_have_text([STATION, "=calm", "tripped"])
        press(page, "Pumps")
        page.get_by_label("Search").press_sequentially("CALM p2")
        expect(names).to_have_text(["=calm · P2"])
        with page.expect_download() as download:
            page.get_by_role("link", name="Export as CSV").click()
        (row,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
        assert (row["station"], row["pump"], row["lost_per_month"]) == ("'=calm", "P2", "")
        site.cut_links()
        wait_for(lambda: site.get("/api/v1/fleet").json["summary"]["link_unanswered"] == 3)
        press(page, "Acknowledge lost links")
        page.get_by_label("Your name").fill("Anna")
        press(page.locator("dialog"), "Acknowledge")
        expect(page.get_by_role("button", name="Acknowledge lost links")).to_have_count(0)
        answered = {(a.code, a.acknowledged_by) for runner in site.runners for a in runner.cycle.book.alarms}
        assert answered == {("no_link", "Anna"), ("pump_tripped", None)}
        assert site.get("/healthz").json == {"status": "ok", "not_running": 1}
        assert [site.get(f"/api/v1/fleet?{query}").status for query in ("of=x", "order=x", "limit=-1")] == [
            400
        ] * 3


def test_readings_show_before_the_charts_and_names_stay_text_everywhere(site, visit):
    page, held = visit(site), []
    address = page.url
    page.goto("about:blank")  # Otherwise the request that is held may be the first visit's.
    page.route("**/plotly.min.js", lambda route: held.append(route))
    page.goto(address)
    expect(page.locator(".tile.flow .value")).to_have_text(NUMBER)
    expect(page.locator("h1")).to_have_text(STATION)
    expect(page.locator(".pump h3").first).to_have_text(PUMP)
    expect(page.locator(".window")).to_contain_text(re.compile(r"Safe \d\d\.\d–\d\d\.\d Hz"))
    expect(page.locator(".leader")).to_have_text("Agent in control")
    wait_for(lambda: page.wait_for_timeout(20) or held)[0].continue_()
    expect(page.locator(".chart .annotation-text", has_text=PUMP)).to_be_visible()
    drawn = "[...document.querySelector('[data-plot=qh]').data].map((trace) => trace.meta)"
    wanted = {f"line_{name}" for name in ("curve", "system", "field", "regime", "duty", "station")}
    wait_for(lambda: wanted <= set(page.evaluate(drawn)))
    assert page.locator("main a, img").count() == 0

    page.get_by_role("link", name="Trends").click()
    expect(page.locator(".js-plotly-plot")).to_have_count(6)
    expect(page.locator(".trend-loss h2")).to_contain_text(PUMP)
    expect(page.locator(".toolbar")).to_contain_text("Simulated history until")
    forecast = page.evaluate(
        "document.querySelector('[data-plot=loss]').data.find((t) => t.meta === 'forecast').y"
    )
    assert 1 < forecast[0] < forecast[1] == 3
    page.locator("[data-plot=trend-efi] .nsewdrag").hover(force=True)
    expect(page.locator("[data-plot=trend-efi] .hoverlayer")).to_contain_text(PUMP)
    assert page.locator("main a, img").count() == 0

    page.get_by_role("link", name="Journal").click()
    expect(page.locator(".entry").last).to_contain_text(f"Chosen: {PUMP}")
    newest = page.locator(".day").first.text_content()
    press(page, "Older")
    expect(page.locator(".day").first).not_to_have_text(newest)
    assert (page.locator("main a, img").count(), page.evaluate("window.hacked")) == (0, None)


def test_an_operator_answers_an_alarm_and_changes_the_station(site, visit):
    page, cycle = visit(site), site.runners[0].cycle
    dialog, alarm = page.locator("dialog"), page.locator(".alarm", has_text="P3 has tripped")
    press(page, "Demo controls")
    press(page.get_by_role("group", name="P3"), "Trip")
    expect(alarm.get_by_role("img", name="High")).to_be_visible()
    press(alarm, "Acknowledge")
    dialog.get_by_label("Your name").fill("<b>Anna</b>")
    press(dialog, "Acknowledge")
    expect(alarm).to_contain_text("acknowledged by <b>Anna</b>")
    press(alarm, "Shelve")
    press(dialog, "Shelve")
    expect(alarm).to_contain_text("shelved by <b>Anna</b> until")
    press(alarm, "Unshelve")
    press(alarm, "Acknowledge")
    press(page.get_by_role("group", name="P3"), "Reset")

    press(page, "Advise")
    press(dialog, "Cancel")
    assert cycle.mode == "control"
    press(page, "Advise")
    press(dialog, "Confirm")
    expect(page.locator(".leader")).to_have_text("PLC in control")
    pump = page.locator(".pump", has_text="P2")
    for job, shown in (("Take out of", "Out of service"), ("Record an overhaul", "too few readings")):
        press(pump, "Service…")
        dialog.get_by_label(job).check()
        press(dialog, "Confirm")
        expect(pump).to_contain_text(shown)
    assert (cycle.mode, cycle.roster.in_service("P2")) == ("advise", False)
    press(page, "More")
    expect(page.locator(".demo output")).to_have_text("120 %")
    assert site.simulators[0].demand_factor == 1.2
    page.get_by_role("link", name="Journal").click()
    expect(page.locator(".entries")).to_contain_text("<b>Anna</b>: took P2 out of service")


def test_a_cut_link_a_stalled_cycle_and_a_lost_agent_are_unmistakable(site, visit, monkeypatch):
    page = visit(site)
    flow, banner = page.locator(".tile.flow .value"), page.locator(".banner")
    press(page, "Demo controls")
    press(page, "Cut the link")
    expect(banner).to_contain_text("No link to the devices")
    expect(flow).to_have_text("–")
    expect(page.locator(".motion").first).to_have_text("Unknown")
    press(page, "Restore the link")
    expect(flow).to_have_text(NUMBER)

    with monkeypatch.context() as patch:
        patch.setattr("pumpwarden.runtime.runner.STALLED_PERIODS", 1)
        patch.setattr(site.runners[0].cycle.sensing, "sense", lambda *_: 1 / 0)
        expect(banner).to_contain_text("Stale data")
        expect(flow).to_have_css("text-decoration-line", "line-through")
        assert b"pumpwarden_station_flow_m3h" not in site.get("/metrics").content
    expect(banner).to_have_count(0)

    dropped = []
    page.route("**/api/v1/fleet?*", lambda route: dropped.append(route.abort()), times=1)
    page.evaluate(
        "new MutationObserver(() => { window.warned ||= document.title.includes('No connection') })"
        ".observe(document.head, { subtree: true, childList: true })"
    )
    wait_for(lambda: page.wait_for_timeout(20) or dropped)
    expect(page.locator("header time")).not_to_have_text(page.locator("header time").text_content())
    assert not page.evaluate("window.warned"), "one lost request is no lost connection"

    site.hang_up()
    expect(banner).to_contain_text("No connection to the agent")
    expect(flow).to_have_css("text-decoration-line", "line-through")
    expect(page.locator(".leader")).to_have_text("Control unknown")
    expect(page.get_by_role("button", name="Monitor")).to_be_disabled()
    site.serve()
    expect(banner).to_have_count(0)


def test_every_text_has_both_languages_and_every_reason_has_a_text(site, visit):
    texts = visit(site).evaluate("import('./static/texts.js').then((module) => module.TEXTS)")
    assert {reason: texts[f"reason_{reason}"][0] for reason in REASONS} == REASONS
    for key, (english, russian) in texts.items():
        assert set(re.findall(r"{\w+}", english)) == set(re.findall(r"{\w+}", russian)), key
        assert re.search("[а-яА-Я]", russian) or english == russian == "EFI", key


def test_an_operator_asks_for_a_pump_test_stops_it_and_opens_a_report(site, visit):
    page = visit(site)
    expect(page.locator(".pump .verdicts").first).to_contain_text("vs data sheet: within tolerance")
    press(page.locator(".pump").first, "Service…")
    page.get_by_label("Test it").check()
    page.get_by_label("Your name").fill("Anna")
    press(page.locator("dialog"), "Confirm")
    expect(page.locator(".pump-test")).to_contain_text(f"Test of {PUMP}")
    press(page.locator(".pump-test"), "Stop the test")
    expect(page.locator(".pump-test")).to_have_count(0)
    page.get_by_role("link", name="Savings").click()
    expect(page.locator(".savings .lead")).to_have_text("Not verified")
    expect(page.locator(".savings")).to_contain_text("fewer than 4 whole days under the PLC")
    report = site.get("/" + page.locator(".reports a").last.get_attribute("href"))
    assert (report.status, b"Monthly report" in report.content) == (200, True)
    assert "script-src" not in report.headers["Content-Security-Policy"]
