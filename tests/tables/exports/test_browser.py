"""The page, in the Chromium that QPEJAX_BROWSER names. Every test also fails on a console error
or a request."""

import dataclasses
import itertools
import json
import os
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from qpejax import Discovery, Response, discover
from qpejax.cli import main
from qpejax.tables.exports.page import discovery_page, response_page

pytestmark = pytest.mark.skipif(
    not os.environ.get("QPEJAX_BROWSER"), reason="QPEJAX_BROWSER is not set"
)
LONG = "how satisfied the respondent is with the life that they lead"
HOSTILE = ["</script><b>x", "\"'\\ ${1} $text <!--", "__proto__", "<img src=x>\n\u202e😀"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which(os.environ["QPEJAX_BROWSER"])
    assert program, "QPEJAX_BROWSER names no program"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser, tmp_path):
    problems, contexts, path = [], [], tmp_path / "report.html"

    def visit(text, **options):
        path.write_text(text, "utf-8")
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(10_000)
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("request", lambda request: problems.append(request.url))
        page.goto(path.as_uri())
        return page

    yield visit
    for context in contexts:
        context.close()
    assert [each for each in problems if each != path.as_uri()] == []


def edge(cause, effect, confidence=0.95, strength=0.5, **more):
    evidence = {"p_value": 1e-9, "confidence": confidence, "decided": confidence >= 0.9}
    effects = {"strength": strength, "slope": 2.0, "trend": "rises"}
    return {"cause": cause, "effect": effect, **evidence, **effects, **more}


def graph(names=("age", "dose", "relief", "mood"), **more):
    """A triangle with one undecided side, and a weak tail."""
    a, b, c, d = names
    lines = {"10%": [0, 1, 2], "50%": [1, 3, 5], "90%": [2, 5, 8]}
    curve = {"statistic": "quantiles", "unit": "", "values": [10, 20, 30], "lines": lines}
    return {
        "format_version": 1,
        "names": names,
        "order": names,
        "edges": [edge(a, b), edge(a, c, 0.6), edge(b, c, 0.899), edge(c, d, strength=0.1)],
        "rows": 300,
        "dropped_rows": 0,
        "dropped_columns": {f"{a} id": "it numbers the rows"},
        "notes": [f"a note on {a}"],
        "kinds": dict(zip(names, ["count", "continuous", "continuous", "binary"], strict=True)),
        "reasons": [{"cause": a, "effect": c, "reasons": [f"for: {a} has longer tails"]}],
        "curves": [{"cause": a, "effect": c, **curve}],
        **more,
    }


def as_page(record):
    return Discovery.from_json(json.dumps(record)).to_html()


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def change(page, link, button):
    """Press a button of the link with that index, and return any refusal."""
    page.click(f"#link-{link}")
    page.click(f"#{button}")
    return page.text_content("#refusal")


def saved(page, folder):
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(folder / "knowledge.json")
    return json.loads((folder / "knowledge.json").read_text("utf-8"))


def called(page):
    """The arguments that the page's Python call passes."""
    scope = {"qpejax": SimpleNamespace(discover=lambda table, **given: given), "table": None}
    exec(page.text_content("#call"), scope)
    return scope["found"]


def test_what_is_settled_on_the_page_steers_the_next_search(visit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    age, first, second, third = np.random.default_rng(0).normal(size=(4, 300))
    dose, odd = age + first, HOSTILE[0]
    relief = (age + dose) / 2 + second
    table = pd.DataFrame({"age": age, "dose": dose, odd: relief, "mood": relief / 2 + third})
    table.to_csv("trial.csv", index=False)
    assert main(["discover", "trial.csv", "--no-cache", "-o", "first.html"]) == 0
    page = visit((tmp_path / "first.html").read_text("utf-8"))

    def press(pair, button):
        page.locator("#links button", has_text=pair[0]).filter(has_text=pair[1]).click()
        page.locator("#details button", has_text=button).click()
        return page.text_content("#refusal")

    page.locator(".node", has_text="dose").click()
    assert sorted(texts(page, ".node text")) == [odd, "age", "dose"]
    assert press(("dose", odd), f"{odd} → dose") == ""
    assert page.locator("#details .chart").is_visible()
    assert press(("dose", "age"), "dose → age") == ""
    page.click("#whole")
    assert "cycle" in press(("age", odd), f"age → {odd}")
    assert press(("mood", odd), "Strike out") == ""
    saved(page, tmp_path)

    capsys.readouterr()
    again = ["discover", "trial.csv", "--no-cache", "--knowledge", "knowledge.json", "--json"]
    assert main(again) == 0
    edges = Discovery.from_json(capsys.readouterr().out).to_networkx().edges
    assert [edges[arrow]["decided"] for arrow in [(odd, "dose"), ("dose", "age")]] == [True, True]
    assert {("mood", odd), (odd, "mood")}.isdisjoint(edges)


def test_a_click_on_a_link_shows_its_evidence_and_its_quantiles(visit):
    page = visit(as_page(graph()))
    page.locator(".link", has_text="age — relief").locator("text").click()
    details = page.text_content("#details")
    assert "leans to age → relief, with confidence 0.60" in details
    assert "for: age has longer tails" in details
    assert texts(page, "#details tbody tr")[-1] == "30258"
    rises = page.locator("#details .chart path[fill=none]").evaluate_all(
        "lines => lines.map((line) => line.getBBox().height)"
    )
    assert np.divide(rises, rises[0]) == pytest.approx([1, 2, 3], abs=1e-3)
    assert "0.89" in page.locator("#links tr", has_text="dose — relief").text_content()
    assert texts(page, "#notes li, #set-aside li") == [
        "a note on age",
        "age id: it numbers the rows",
    ]
    assert texts(page, "#columns li")[0] == "age count"


def test_the_slider_hides_weak_links(visit):
    page = visit(as_page(graph()))
    page.fill("#least", "0.2")
    for selector in ("#links button", ".link title"):
        assert sorted(texts(page, selector)) == ["age — relief", "age → dose", "dose — relief"]


def test_a_drag_pans_without_a_click_and_the_wheel_zooms_at_the_pointer(visit):
    page = visit(as_page(graph()))
    node = page.locator(".node", has_text="dose").locator("text")
    before = node.bounding_box()
    page.mouse.move(before["x"] + 5, before["y"] + 5)
    page.mouse.down()
    page.mouse.move(before["x"] + 105, before["y"] + 45, steps=4)
    page.mouse.up()
    moved = node.bounding_box()
    assert (moved["x"] - before["x"], moved["y"] - before["y"]) == pytest.approx((100, 40), abs=1)
    assert page.locator(".node").count() == 4
    box = page.get_attribute("#graph", "viewBox")
    page.mouse.wheel(0, -100)
    page.wait_for_selector(f'#graph:not([viewBox="{box}"])')
    assert node.bounding_box()["width"] > 1.1 * moved["width"]
    assert node.bounding_box()["x"] == pytest.approx(moved["x"], abs=3)
    page.click("#fit")
    assert node.bounding_box() == pytest.approx(before, abs=1)


def test_only_fixed_arrows_make_a_cycle_and_undoing_cannot_make_one(visit):
    page = visit(as_page(graph()))
    assert change(page, 1, "reversed") == ""  # dose — relief can still turn.
    assert "cycle: dose → relief, relief → age, age → dose" in change(page, 2, "forward")
    assert called(page) == {"required": [("relief", "age")]}
    assert change(page, 0, "struck") == change(page, 2, "forward") == ""
    assert "cycle" in change(page, 0, "undo")
    assert called(page)["forbidden"] == [("age", "dose"), ("dose", "age")]


def test_earlier_knowledge_is_kept_and_respected(visit, tmp_path):
    known = {"required": [["age", "dose"]], "tiers": [["age"], ["relief"]], "outcomes": ["mood"]}
    page = visit(as_page(graph(knowledge=known)))
    assert "age is in an earlier tier than relief" in change(page, 1, "reversed")
    assert "mood causes nothing" in change(page, 3, "reversed")
    assert change(page, 0, "reversed") == ""
    assert called(page) == known | {"required": [("dose", "age")]}
    rest = {"format_version": 1, "forbidden": [], "exogenous": []}
    assert saved(page, tmp_path) == known | rest | {"required": [["dose", "age"]]}


def test_the_keyboard_alone_can_direct_a_link_and_save(visit):
    page = visit(as_page(graph()))

    def reach(name, key="Tab"):
        for _ in range(20):
            page.keyboard.press(key)
            if page.evaluate("document.activeElement.id") == name:
                return page.keyboard.press("Enter")
        raise AssertionError(f"{key} never reaches {name}")

    reach("link-1")
    reach("forward")
    page.keyboard.press("Escape")
    assert page.text_content(":focus") == "age → relief"
    with page.expect_download():
        reach("save", "Shift+Tab")


def test_names_stay_text_on_the_page_and_in_the_call(visit, tmp_path):
    page = visit(as_page(graph(HOSTILE)), permissions=["clipboard-read", "clipboard-write"])
    assert texts(page, "#columns button") == HOSTILE
    assert texts(page, ".node title")[:3] == HOSTILE[:3]
    assert texts(page, "#columns span")[2] == "continuous"
    for link in (3, 0, 2):
        change(page, link, "forward")
    assert HOSTILE[0] in change(page, 1, "reversed")
    assert page.locator("b, img").count() == 0
    a, b, c, d = HOSTILE
    assert called(page) == {"required": [(a, b), (b, c), (c, d)]}
    assert saved(page, tmp_path)["required"] == [[a, b], [b, c], [c, d]]
    page.click("#copy")
    page.wait_for_selector("#copied:not(:empty)")
    copied = page.evaluate("navigator.clipboard.readText()")
    assert copied == page.text_content("#call")
    assert all(line.isprintable() for line in copied.split("\n"))


def test_lagged_links_are_drawn_and_listed_but_neither_turn_nor_close_a_cycle(visit):
    lagged = [
        edge("relief", "age", lag=2),
        edge("age", "age", lag=1),
        edge("age", "dose", 0.7, lag=1),
    ]
    page = visit(discovery_page(graph(lagged_edges=lagged), ""))
    assert sorted(texts(page, ".lagged text")) == ["lag 1 +", "lag 1 +", "lag 2 +"]
    assert texts(page, "#links tr:has(#link-4) td")[:2] == ["relief → age", "2"]
    assert change(page, 1, "forward") == ""
    page.click("#link-4")
    assert "after 2 steps" in page.text_content("#details")
    assert page.locator("#reversed, #details .chart").count() == 0
    assert page.text_content("#details h2") == "relief → age, lag 2"
    page.select_option("#around", "age")
    assert page.locator(".link").count() == 5


def test_a_result_of_the_first_release_gives_a_page(visit):
    old = {key: graph()[key] for key in list(graph())[:8]}
    old["edges"] = [
        {key: each[key] for key in ("cause", "effect", "p_value")} for each in old["edges"]
    ]
    page = visit(as_page(old))
    assert page.locator(".link.undecided").count() == 4
    assert page.is_disabled("#least")
    assert change(page, 0, "reversed") == ""
    assert "holds no confidence" in page.text_content("#details")
    assert "no link" in visit(as_page(old | {"edges": []})).text_content("#links")


def test_a_narrow_screen_shows_the_whole_graph_and_does_not_scroll_sideways(visit):
    names = ("a_long_name_" * 8, "dose", "relief", "mood")
    page = visit(as_page(graph(names)), viewport={"width": 340, "height": 640})
    change(page, 1, "forward")
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    boxes = [node.bounding_box() for node in page.locator(".node").all()]
    assert all(0 < box["x"] < box["x"] + box["width"] < 340 for box in boxes)


@pytest.mark.parametrize("scripts", [True, False])
def test_a_notebook_shows_the_page_or_else_the_picture(scripts, visit):
    output = Discovery.from_json(json.dumps(graph([*HOSTILE[:3], "d"])))._repr_html_()
    page = visit(f'<meta charset="utf-8">{output}', java_script_enabled=scripts)
    assert (page.is_visible("iframe"), page.is_visible("img")) == (scripts, not scripts)
    if scripts:
        frame = page.frames[1]
        frame.locator(".node", has_text="__proto__").click()
        change(frame, 1, "forward")
        with page.expect_download():
            frame.click("#save")


@pytest.fixture
def response():
    return Response(
        cause=HOSTILE[0],
        outcome="relief",
        event=None,
        values=np.array([0.0, 1, 2]),
        levels=np.array([0.1, 0.9]),
        mean=np.array([5.0, 6, 8]),
        quantiles=np.array([[4.0, 6], [4.5, 7.5], [6, 10]]),
        observed_mean=np.array([5, np.nan, 3]),
        change=3.0,
        interval=(2.5, 3.5),
        other_changes=(-1.0,),
        other_readings=("x → age",),
        notes=("a <b>note",),
    )


def test_an_answer_has_its_sentence_changes_numbers_and_notes(response, visit):
    older = dataclasses.replace(response, change=7.0, interval=(6.0, 8.0))
    page = visit(dataclasses.replace(response, by="age", subgroups={"old": older}).to_html())
    assert texts(page, "#answer p")[0].startswith(f"Setting {HOSTILE[0]} from 0 to 2 raises")
    assert texts(page, "#figures section:first-child text[stroke]") == [
        *("mean", "3 (2.5 to 3.5)", "10% quantile", "2", "90% quantile", "4"),
        *("where age is old", "7 (6 to 8)", "if x → age", "-1"),
    ]
    assert texts(page, "#numbers tr:nth-child(2) td") == ["1", "6.00", "4.50", "7.50", ""]
    assert "no common cause is hidden" in page.text_content("#basis")
    assert (texts(page, "#notes li"), page.locator("b").count()) == (["a <b>note"], 0)


def test_an_outcome_of_several_labels_has_a_change_for_each(response, visit):
    labels = {"values": np.array(["no", "low", "high"], object)}
    shares = {name: dataclasses.replace(response, event=name, **labels) for name in "abc"}
    page = visit(dataclasses.replace(response, shares=shares, **labels).to_html())
    assert texts(page, "#numbers th")[1::2] == [f"probability of {name}" for name in "abc"]
    assert page.locator("#answer p").count() == 3


def test_a_change_over_time_is_drawn_and_listed(response, visit):
    steps = [
        {"horizon": k, "change": 3 - k, "interval": [2.5 - k, 3.5 - k], "quantile_changes": [k, 7]}
        for k in range(4)
    ]
    page = visit(response_page(json.loads(response.to_json()) | {"over_time": steps}, "It rises."))
    assert page.locator(".over-time circle").count() == 4
    assert texts(page, ".over-time tbody tr:last-child td") == ["3", "0", "-0.5", "0.5", "3", "7"]
    assert page.eval_on_selector(".over-time .scrolls", "box => box.scrollWidth <= box.clientWidth")


def test_a_negative_effect_lies_inside_its_interval(response, visit):
    page = visit(dataclasses.replace(response, change=-0.38, interval=(-0.43, -0.33)).to_html())
    assert "lowers the mean of relief by 0.38 (90% interval 0.33 to 0.43)" in texts(page, "p")[0]


def test_subgroups_with_long_names_that_begin_alike_stay_apart(response, visit):
    levels = {f"{LONG} in the {side}": response for side in ("north", "south")}
    page = visit(dataclasses.replace(response, by=LONG, subgroups=levels).to_html())
    north, south = (text for text in texts(page, ".chart text") if text.startswith("where"))
    assert ("north" in north, "south" in south) == (True, True)


def test_a_lagged_link_is_confirmed_or_struck_alone(visit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ads, noise = np.random.default_rng(0).normal(size=(2, 400))
    sales = ads + np.roll(ads, 1) + np.roll(ads, 2) + noise
    table = pd.DataFrame({"ads": ads, "sales": sales})
    table.to_csv("shop.csv", index=False)
    search = ["discover", "shop.csv", "--lags", "2", "--no-cache"]
    assert main([*search, "-o", "first.html"]) == 0
    page = visit((tmp_path / "first.html").read_text("utf-8"))
    assert change(page, 0, "struck") == change(page, 1, "forward") == ""
    assert saved(page, tmp_path)["format_version"] == 2
    assert "ads, 1 step earlier" in texts(page, "#details .chart text")

    def lags_in(found):
        edges = found.to_pandas().query("cause == 'ads' and effect == 'sales'")
        return dict(zip(edges.lag, edges.given, strict=True))

    capsys.readouterr()
    assert main([*search, "--knowledge", "knowledge.json", "--json"]) == 0
    assert lags_in(Discovery.from_json(capsys.readouterr().out)) == {1: True, 2: False}
    assert change(page, 2, "struck") == ""
    assert lags_in(discover(table, **called(page))) == {1: True}


@pytest.mark.parametrize("around", ["all columns", "dose"])
def test_each_of_a_pairs_links_can_be_read_and_picked(around, visit):
    pairs = [("age", "dose"), ("dose", "age"), ("dose", "dose")]
    lagged = [edge(*pair, lag=lag) for pair in pairs for lag in (1, 2, 3)]
    page = visit(as_page(graph(lags=3, lagged_edges=lagged)))
    page.select_option("#around", around)
    page.click("#fit")
    boxes = [each.bounding_box() for each in page.locator(".link rect, .node rect").all()]
    for a, b in itertools.combinations(boxes, 2):
        sizes = ("x", "width"), ("y", "height")
        assert any(a[at] + a[size] <= b[at] or b[at] + b[size] <= a[at] for at, size in sizes)
    for each in lagged:
        title = "{cause} → {effect}, lag {lag}".format(**each)
        page.locator(".link", has_text=title).locator("text").click()
        assert page.text_content("#details h2") == title


def test_an_arrow_between_right_to_left_names_points_at_the_effect(response, visit, tmp_path):
    def reads_from_the_left(place):
        first, second = (each.bounding_box()["x"] for each in page.locator(place).all()[:2])
        return first < second

    page = visit(as_page(graph(["גיל", "מנה יומית", "راحة", "mood"])))
    change(page, 1, "forward")
    assert all(map(reads_from_the_left, ["#forward bdi", "#link-1 bdi", "h2 bdi", "#call bdi"]))
    assert called(page) == {"required": [("גיל", "راحة")]}
    assert saved(page, tmp_path)["required"] == [["גיל", "راحة"]]
    page = visit(dataclasses.replace(response, other_readings=("גיל → מנה",)).to_html())
    assert reads_from_the_left(".chart tspan")


def test_the_browser_asks_before_unsaved_choices_are_lost(visit):
    page, asked = visit(as_page(graph())), []
    page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.accept()))
    page.click("#link-1")
    page.reload()
    assert asked == []
    assert "Undecided: 2" in page.text_content("#summary")
    change(page, 1, "forward")
    assert "Undecided: 1" in page.text_content("#summary")
    page.reload()
    assert asked == ["beforeunload"]


def test_what_was_given_is_marked_listed_and_can_be_taken_back(visit):
    known = {"required": [["age", "dose"]], "forbidden": [["relief", "age"], ["age", "mood"]]}
    page = visit(as_page(graph(knowledge=known)))
    assert texts(page, ".link.given title") == ["age → dose"]
    assert texts(page, "#links tr:has(#link-0) td")[1:3] == ["given by you", ""]
    page.click("#link-0")
    assert "You gave age → dose" in page.text_content("#details")
    assert texts(page, "#given span")[2] == "age → mood is forbidden"
    assert "relief does not act on age" in change(page, 1, "reversed")
    page.click("#statement-0")
    page.click("#statement-1")
    assert change(page, 1, "reversed") == ""
    assert called(page) == {"required": [("relief", "age")], "forbidden": [("age", "mood")]}
    page.click("#statement-1")
    assert "contradicts relief → age" in page.text_content("#kept-back")


def test_a_link_that_tiers_direct_has_a_head(visit):
    page = visit(as_page(graph(knowledge={"tiers": [["age"], ["relief"]]})))
    line = page.locator(".link", has_text="age → relief").locator(".line")
    assert line.get_attribute("marker-end")


def test_long_names_that_begin_alike_stay_apart_and_legible(visit):
    names = [f"{LONG} {end}" for end in ("at work", "at home", "at home, in 2020", "abroad")]
    edges = [edge(names[0], name) for name in names[1:]]
    page = visit(as_page(graph(names, edges=edges)), viewport={"width": 400, "height": 700})
    assert len(set(texts(page, ".node text"))) == 4
    assert min(each.bounding_box()["height"] for each in page.locator(".node text").all()) >= 10


def test_a_dark_theme_gives_light_text_on_a_dark_page(visit):
    page = visit(as_page(graph()), color_scheme="dark")
    style = "body => ['color', 'backgroundColor'].map((key) => getComputedStyle(body)[key])"
    ink, paper = (int(each[4:].split(",")[0]) for each in page.eval_on_selector("body", style))
    assert paper < 60 < 200 < ink
