"""report.html in a real browser."""

import re

from support.browser import probe
from support.drives import fleet, noisy
from support.runs import eventful_run, rows_of, summary_of

import bilevel_cav as cav
from bilevel_cav.analysis.report.page import COLOURS
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.sim.schedule import schedule
from bilevel_cav.studies.planned import write_planned_run

HOSTILE = ["</script><script>errors.push(1)</script>", "<img src=x onerror=errors.push(2)>", "<!--"]


def test_the_page_opens_with_the_verdict_and_names_no_other_file():
    text = (eventful_run() / "report.html").read_text("utf-8")
    assert re.search("<h1>(.*?)</h1>", text)[1] == "All 3 vehicles got through, with no collision."
    assert f"{summary_of(eventful_run())['passing_time']:.2f} s" in text.partition("<main>")[0]
    assert not re.search(r"\b(src|href)=|url\(|@import|https?:", text)


def test_it_plays_pauses_scrubs_and_draws_every_view(tmp_path):
    script = f"""
        const car = () => painted(get("top-view"), "{COLOURS[0]}");
        const at = (time) => (set("scrubber", time, "input"), car());
        const [entry, exit] = [at(ENTRY), at(EXIT)];
        const charts = [...document.querySelectorAll(".plot canvas")].map((canvas) =>
            [canvas.parentNode.id, painted(canvas, "{COLOURS[0]}").count]);
        const blocks = painted(get("blocks"), "#59a3cd").count, clocks = [];
        set("scrubber", 1, "input");
        for (let n = 0; n < 2; n++) {{
            get("play").click();
            await wait(600);
            clocks.push([get("play").textContent, parseFloat(get("clock").textContent)]);
        }}
        set("search", "stall", "input");
        const row = get("events").querySelector("tbody tr");
        row.click();
        const event = [...row.cells].map((cell) => cell.textContent);
        return {{ entry, exit, charts, blocks, clocks, event, jumped: get("clock").textContent }};
    """
    cars = {row["id"]: row for row in rows_of(eventful_run() / "vehicles.csv")}
    script = script.replace("ENTRY", cars["a"]["entry"]).replace("EXIT", cars["a"]["exit"])
    found = probe(eventful_run() / "report.html", script, tmp_path)
    # Car a drives up the page, from 10 m before the middle to 10 m past it, in a view of 52.8 m.
    assert abs(found["entry"]["y"] - (0.5 + 10 / 52.8)) < 0.02
    assert abs(found["exit"]["y"] - (0.5 - 10 / 52.8)) < 0.02
    charts = dict(found["charts"])
    assert list(charts) == ["distance", "tracking", "gap", "delay", "compute", "timeline"]
    assert min(charts.values()) > 10 and found["blocks"] > 300
    (playing, first), (paused, second) = found["clocks"]
    assert (playing, paused) == ("Pause", "Play") and 1 < first == second
    stall = float(cars["c"]["entry"]) + 0.3
    assert found["event"] == [f"{stall:.2f} s", "fault", "c", "stall for 2 s"]
    assert abs(float(found["jumped"].split()[0]) - stall) < 0.06


def test_a_thousand_vehicles_with_hostile_ids(tmp_path):
    named = [{"id": name, "road": 1, "maneuver": "left"} for name in HOSTILE]
    given = {"preset": "paper", "policy": "paper", "vehicles": named, "traffic": {"count": 997}}
    summary = write_planned_run(schedule(make_scenario(given)), tmp_path)
    assert (summary.completed, summary.collisions, summary.tunnel_violations) == (1000, 0, 0)
    assert (tmp_path / "report.html").stat().st_size < 2_000_000
    script = f"""
        set("scrubber", get("scrubber").max - 20, "input");
        const drawn = painted(get("distance").firstChild, "{COLOURS[0]}").count;
        set("search", "<", "input");
        const rows = [...get("events").querySelectorAll("tbody tr")];
        const ids = rows.map((row) => row.cells[2].textContent);
        set("search", "", "input");
        return {{ drawn, ids, nodes: document.querySelectorAll("*").length }};
    """
    found = probe(tmp_path / "report.html", script, tmp_path)
    assert found["ids"] == HOSTILE
    assert found["drawn"] > 100 and found["nodes"] < 2000


def test_it_shows_whom_a_car_waits_for_behind_one_that_has_stalled(tmp_path):
    tree = noisy("street", vehicles=fleet((1, "straight"), (2, "straight", 1.2)))
    stall = {"kind": "stall", "vehicle": "a", "after_entry": 0.9, "duration": 5}
    cav.simulate(make_scenario(tree | {"faults": [stall]}), out=tmp_path / "run")
    script = """
        set("scrubber", 12, "input");
        const view = get("top-view"), place = view.getBoundingClientRect();
        const body = painted(view, "COLOUR");
        const clientX = place.x + body.x * place.width, clientY = place.y + body.y * place.height;
        view.dispatchEvent(new PointerEvent("pointermove", { clientX, clientY }));
        return get("tip").textContent;
    """.replace("COLOUR", COLOURS[1])
    tip = probe(tmp_path / "run" / "report.html", script, tmp_path)
    assert tip == "b: road 2, straight; waits for a"
