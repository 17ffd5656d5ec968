"""The report in Chromium. The tests share one run, and check its page against the run's files."""

import base64
import csv
import io
import re
import shutil
from itertools import product
from statistics import fmean, stdev

import numpy as np
import PIL.Image
import pytest
from helpers import photo, picture, plug_in, run, write
from skimage.color import deltaE_ciede2000, rgb2lab
from stored_numbers import SCORES, Stored, student, text

import opp_bench as ob
from opp_bench.metrics.metric import Score
from opp_bench.report.html.page import page as page_text
from opp_bench.report.verification import _has_same_means
from opp_bench.support.declarations import declared

pytestmark = pytest.mark.slow

MARKUP, ODD_IMAGE = "<b>bold</b></script>&_%$x_$猫", "<img src=x>.png"
LABELS = {"noisy": "noisy", "soft-mine": "Ours 1.5", "chroma-blur": "Chroma blur", "dim": MARKUP}
NAMES = {label: name for name, label in LABELS.items()}
RULES, SIGMAS, PHONE = ("oracle", "global", "cv"), (10, 30), {"width": 375, "height": 700}
METHODS = f"""
    import opp_bench as ob
    from scipy.ndimage import gaussian_filter

    @ob.method("soft-mine", {{"width": [0.5, 0.8, 1, 1.2, 1.4, 1.6, 1.8, 2]}}, label="Ours 1.5")
    def soft(problem, width=1.0):
        grey = problem.observed.mean(axis=2, keepdims=True)
        return grey + gaussian_filter(problem.observed - grey, (width, 1.5 * width, 0))

    @ob.method("dim", label={MARKUP!r})
    def dim(problem):
        return 0.5 * problem.observed
"""
EXPERIMENT = """
    sigmas = [10, 30]
    select = "cv"
    [methods.soft-mine]
    [methods.dim]
    [methods.chroma-blur]
    width = 2
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("OPP_BENCH_HOME", str(folder / "home"))
        for index, name in enumerate([ODD_IMAGE, *(f"{letter}.png" for letter in "bcdefg")]):
            ob.write_image(folder / "images" / name, photo(index))
        write("methods/mine.py", METHODS)
        options = {"experiment": str(write("e.toml", EXPERIMENT)), "out": folder / "out"}
        found = run(folder / "images", None, sigmas=list(SIGMAS), report=True, **options)
    declared.clear()
    return found


@pytest.fixture(scope="module")
def stored(result):
    return Stored(result.folder)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if not (program := next(found, None)):
        pytest.skip("needs Chromium or Chrome on the PATH")
    with playwright.sync_playwright() as driver:
        yield (started := driver.chromium.launch(executable_path=program))
        started.close()


@pytest.fixture
def visit(browser):
    """Return a function that opens a report. Any script error or request fails the test."""
    contexts, problems = [], []

    def opened(folder, **options):
        contexts.append(
            browser.new_context(permissions=["clipboard-read", "clipboard-write"], **options)
        )
        page, address = contexts[-1].new_page(), (folder / "report.html").resolve().as_uri()
        page.set_default_timeout(15_000)
        page.on("console", lambda message: message.type == "error" and problems.append(message))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda r: r.url.startswith(("data:", address)) or problems.append(r))
        page.goto(address)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert problems == []


@pytest.fixture
def page(visit, result):
    return visit(result.folder)


def rows(page, selector):
    """Return the text of each cell in the visible rows."""
    return page.locator(f"{selector} tr:visible").evaluate_all(
        r"rows => rows.map(r => [...r.cells].map(c => c.innerText.replace(/\s+/g, ' ').trim()))"
    )


def captions(page):
    page.wait_for_selector("#stage[aria-busy=false]")
    return [each.splitlines() for each in page.locator("#stage figcaption p").all_inner_texts()]


def panels(page):
    """Return the pixels of each panel of the viewer."""
    page.wait_for_selector("#stage[aria-busy=false]")
    urls = page.eval_on_selector_all("#stage canvas", "all => all.map(each => each.toDataURL())")
    files = (io.BytesIO(base64.b64decode(url.partition(",")[2])) for url in urls)
    return [np.asarray(PIL.Image.open(file)).astype(int) for file in files]


def whole_pictures(page):
    """Return the picture in each panel, at its own size."""
    page.click("text=Whole")
    scale = int(page.inner_text("#zoom").rstrip("×"))
    drawn = [each[each[..., 3] > 0].reshape(48 * scale, 48 * scale, 4) for each in panels(page)]
    return [each[::scale, ::scale, :3] for each in drawn]


def choose(page, **values):
    for name, value in values.items():
        page.select_option(f"#{name.replace('_', '-')}", str(value))


def copied(page, format, what="table"):
    page.click(button := f"button[data-copy={what}][data-format={format}]")
    page.wait_for_selector(f"text=Copied {page.get_attribute(button, 'data-what')}")
    return page.evaluate("navigator.clipboard.readText()")


def check_scores(page, stored, rule, has_intervals):
    """Compare every cell of the visible score table with the trials."""
    (_, *heads), *body = rows(page, "#scores")
    assert sorted(heads) == sorted(NAMES)
    assert [row[0] for row in body] == [t for s in SIGMAS for t in (f"σ = {s}, n = 7", *SCORES)]
    for (sigma, score), (_, *cells) in zip(
        product(SIGMAS, SCORES), (row for row in body if len(row) > 1), strict=True
    ):
        for head, cell in zip(heads, cells, strict=True):
            values = list(stored.scores(rule, NAMES[head], sigma, score).values())
            low, high = (text(end, score) for end in student(values))
            spread = f"[{low}, {high}]" if has_intervals else f"± {text(stdev(values), score)}"
            assert cell.lstrip("=?") == f"{text(fmean(values), score)} {spread}"


def check_ranking(page, stored, result, rule):
    """Compare every row of the visible ranking with the trials."""
    body = rows(page, "#answer tbody")
    assert len(body) == 3 * len(SIGMAS)
    for sigma, block in zip(SIGMAS, (body[:3], body[3:]), strict=True):
        means = []
        for _, label, mean, gap, interval, verdict, time in block:
            trials = stored.selected(rule, name := NAMES[label], sigma).values()
            means.append(fmean(float(trial["psnr"]) for trial in trials))
            assert mean == text(means[-1], "PSNR")
            assert float(time[:-2]) == float(f"{fmean(float(t['seconds']) for t in trials):.2g}")
            if name != "soft-mine":
                gaps = list(stored.gaps(rule, "soft-mine", name, sigma, "PSNR").values())
                row = result.compare("soft-mine", name, rule).query("sigma == @sigma").iloc[0]
                assert (gap, verdict) == (text(fmean(gaps), "PSNR", "+"), row.verdict)
                # No file holds what tuning adds to Student's interval.
                assert interval == f"[{row.low:+.2f}, {row.high:+.2f}]"
                assert row.low - 1e-9 <= student(gaps)[0] < student(gaps)[1] <= row.high + 1e-9
        assert means == sorted(means, reverse=True)


def check_pair(page, stored, rule, a, b, sigma, score):
    """Compare the mean gap, the bars, the line under them and the lists with the trials."""
    first, second = (stored.scores(rule, name, sigma, score) for name in (a, b))
    gaps, sign = stored.gaps(rule, a, b, sigma, score), SCORES[score][2]
    cells = [
        [name, text(first[name], score), text(second[name], score), text(gaps[name], score, "+")]
        for name in sorted(gaps, key=lambda name: -sign * gaps[name])
    ]
    wins = [row for row in cells if sign * gaps[row[0]] > 0]
    losses = cells[len(wins) :][::-1]
    said = page.inner_text("#pair-verdict")
    assert f"The mean of A − B is {text(fmean(gaps.values()), score, '+')}," in said
    if "soft-mine" not in (a, b):  # neither is tuned
        low, high = (text(end, score, "+") for end in student(list(gaps.values())))
        assert f"[{low}, {high}]" in said
    assert page.inner_text("#pair-summary") == (
        f"{LABELS[a]} has the better {score} on {len(wins)} of 7 images, "
        f"and the worse on {len(losses)}."
    )
    lines = [f"{n}: {LABELS[a]} {x}, {LABELS[b]} {y}, A − B {gap}" for n, x, y, gap in cells]
    bars = page.locator("#bars button")
    assert bars.evaluate_all("all => all.map(bar => bar.ariaLabel)") == lines
    assert page.inner_text("#pair-detail").startswith(lines[0])
    assert (rows(page, "#wins tbody"), rows(page, "#losses tbody")) == (wins[:3], losses[:3])


def test_the_tables_have_the_stored_numbers_under_each_rule(page, stored, result):
    psnrs = [stored.scores(rule, "soft-mine", 10, "PSNR").values() for rule in RULES]
    assert len({text(fmean(each), "PSNR") for each in psnrs}) == 3, "the rules must differ"
    for row in stored.summary:
        score = row["metric"].upper()
        values = stored.scores("cv", row["method"], float(row["sigma"]), score).values()
        assert float(row["mean"]) == pytest.approx(fmean(values), abs=1e-6)
    for rule in RULES:
        choose(page, rule=rule)
        check_ranking(page, stored, result, rule)
        for has_intervals in (True, False):
            page.set_checked("#intervals", has_intervals)
            check_scores(page, stored, rule, has_intervals)
        assert set(re.findall(r"Selection: (\w+)", page.inner_text("main"))) == {rule}
        notices = page.locator(".notice:visible").all_inner_texts()
        assert ["They show cv selection" in each for each in notices] == [True] * 2 * (rule != "cv")
    assert _has_same_means(result, (result.folder / "report.html").read_text("utf-8"))


def test_the_bars_have_the_stored_numbers_under_each_rule(page, stored):
    pairs = [("soft-mine", "chroma-blur"), ("noisy", "soft-mine"), ("dim", "chroma-blur")]
    for rule, (at, score) in product(RULES, enumerate(SCORES)):
        (a, b), sigma = pairs[(at + RULES.index(rule)) % 3], SIGMAS[at % 2]
        page.hover("#bars button >> nth=4")  # the line under the bars must forget this one
        page.mouse.move(0, 0)
        choose(page, rule=rule, pair_a=LABELS[a], pair_b=LABELS[b])
        choose(page, pair_level=sigma, pair_score=SCORES[score][0])
        check_pair(page, stored, rule, a, b, sigma, score)
    choose(page, pair_a=LABELS[b])
    assert page.inner_text("#pair-verdict") + page.inner_text("#pair-detail") == ""


def test_the_page_rounds_as_python_does(page):
    values = [0.125, 0.375, -0.625, 2.5, 3.5, 1.005, -1.175, -0.001, 0, 9.995, 1e-9, 123456.5]
    for digits in (0, 2, 15):
        found = page.evaluate("([all, n]) => all.map(v => printed(v, n, true))", [values, digits])
        assert found == [Score("s", "s", True, digits, 0).text(each, True) for each in values]


def test_what_is_copied_is_what_is_shown(page, result):
    for rule, has_intervals in (("cv", False), ("oracle", True)):
        choose(page, rule=rule)
        page.set_checked("#intervals", has_intervals)
        shown = [cell for row in rows(page, "#scores tbody") for cell in row[1:]]
        for format in ("latex", "markdown", "csv"):
            found = copied(page, format)
            assert found == result.table(format=format, select=rule, intervals=has_intervals)
            numbers = set(re.findall(r"\d+\.\d+", " ".join(shown)))
            assert format == "csv" or numbers <= set(re.findall(r"\d+\.\d+", found))
        assert ("dim ci_low" in next(csv.reader(io.StringIO(found)))) == has_intervals
        assert copied(page, "latex", "protocol") == result.protocol("latex", select=rule)
        paragraph = page.inner_text("#protocol p:visible")
        assert paragraph == copied(page, "text", "protocol")
        assert ("cross-validation" in paragraph) == (rule == "cv")
    page.check("#math")
    assert "$x_$" in copied(page, "latex")
    assert copied(page, "latex") == result.table("oracle", None, None, "latex", True, math=True)


def test_back_and_reload_keep_the_choices_together_with_their_numbers(page, stored, result):
    choose(page, rule="oracle", pair_b="noisy", pair_level=30, view_b=MARKUP, image="b.png")
    page.check("#intervals")
    before = captions(page)
    page.click("nav >> text=Scores")
    for leave_and_return in (
        lambda: (page.goto("about:blank"), page.go_back()),
        page.go_back,  # from the link within the page
        page.reload,
    ):
        leave_and_return()
        assert (page.input_value("#rule"), page.is_checked("#intervals")) == ("oracle", True)
        assert (page.input_value("#image"), captions(page)) == ("b.png", before)
        check_scores(page, stored, "oracle", True)
        check_ranking(page, stored, result, "oracle")
        check_pair(page, stored, "oracle", "soft-mine", "noisy", 30, "PSNR")
        assert "Selection: oracle" in copied(page, "latex")


def test_the_viewer_shows_the_stored_scores_and_the_pictures_that_have_them(page, stored, result):
    assert [lines[0] for lines in captions(page)] == [
        "clean image", "noisy", "A: Ours 1.5", "B: Chroma blur", "A − B"
    ]  # fmt: skip
    page.get_by_label(MARKUP, exact=True).check()
    image, methods = page.input_value("#image"), ["noisy", "soft-mine", "chroma-blur", "dim"]
    for sigma in SIGMAS:
        choose(page, view_level=sigma)
        _, *shown = captions(page)
        gap_lines = shown.pop(3)
        for lines, name in zip(shown, methods, strict=True):
            values = {score: stored.scores("cv", name, sigma, score)[image] for score in SCORES}
            assert lines[1:4] == [f"{score} {text(values[score], score)}" for score in SCORES]
        gaps = {score: stored.gaps("cv", *methods[1:3], sigma, score)[image] for score in SCORES}
        assert gap_lines[1:4] == [f"{score} {text(gaps[score], score, '+')}" for score in SCORES]

    clean, *results = whole_pictures(page)
    difference, gain = results.pop(3), int(re.search(r"\d+", gap_lines[4])[0])
    np.testing.assert_array_equal(clean / 255, ob.read_image(result.folder / "../images" / image))
    for found, name in zip(results, methods, strict=True):
        psnr = 10 * np.log10(255**2 / np.mean((found - clean) ** 2))
        assert psnr == pytest.approx(stored.scores("cv", name, 30, "PSNR")[image], abs=0.03)
    a, b = results[1:3]
    assert gain > 1
    np.testing.assert_array_equal(difference, np.clip(128 + gain * (a - b), 0, 255))

    page.check("#errors")
    red, _, blue = whole_pictures(page)[4].transpose(2, 0, 1)
    of_a, of_b = (deltaE_ciede2000(rgb2lab(clean / 255), rgb2lab(u / 255)) for u in (a, b))
    is_clear = abs(of_a - of_b) > 0.2
    assert is_clear.any() and ((blue > red) == (of_a < of_b))[is_clear].all()
    both = np.random.default_rng(0).integers(0, 256, (200, 6))
    found = page.evaluate("all => all.map(p => ciede2000(toLab(p, 0), toLab(p, 3)))", both.tolist())
    expected = deltaE_ciede2000(rgb2lab(both[:, :3] / 255), rgb2lab(both[:, 3:] / 255))
    np.testing.assert_allclose(found, expected, atol=1e-3)


def moved_by(before, after, right, down):
    """Tell whether every panel has moved right and down by so many pixels."""
    return all(
        np.array_equal(new[down:, right:], old[: len(old) - down, : old.shape[1] - right])
        for old, new in zip(before, after, strict=True)
    )


def test_the_mouse_pans_all_panels_and_drags_the_divider(page):
    page.click("[aria-label='Zoom in']")
    page.locator("#stage").press("ArrowRight")
    page.locator("#stage").press("ArrowDown")
    before, box = panels(page), page.locator("#stage canvas >> nth=2").bounding_box()
    page.mouse.move(box["x"] + 50, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 70, box["y"] + 60)
    page.mouse.up()
    assert moved_by(before, panels(page), 20, 10)

    choose(page, layout="wipe", view_a="clean image", view_b="noisy")
    sides = []
    for key in ("End", "Home"):
        page.locator("#divider").press(key)
        sides += panels(page)
    box = page.locator("#stage canvas").bounding_box()
    page.mouse.move(box["x"] + 5, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 80)
    page.mouse.up()
    assert (sides[0] != sides[1]).any()
    np.testing.assert_array_equal(
        panels(page)[0], np.hstack([sides[0][:, :500], sides[1][:, 500:]])
    )


def tab_to(page, selector):
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    raise AssertionError(f"Tab never reaches {selector}")


def test_the_keyboard_pans_zooms_and_reaches_the_bars(page, stored):
    panels(page)
    tab_to(page, "#stage")
    zoom = int(page.inner_text("#zoom")[:-1])
    for key in ("+", "+", "-", "ArrowDown", "ArrowRight"):
        page.keyboard.press(key)
    assert page.inner_text("#zoom") == f"{2 * zoom}×"
    before = panels(page)
    page.keyboard.press("ArrowLeft")
    assert any(moved_by(before, panels(page), len(before[0]) // 8 + more, 0) for more in (0, 1))

    tab_to(page, "#bars button")
    gaps = stored.gaps("cv", "soft-mine", "chroma-blur", 10, "PSNR")
    order = sorted(gaps, key=gaps.get, reverse=True)
    for key, place in (("ArrowRight", 1), ("End", 6), ("ArrowLeft", 5)):
        page.keyboard.press(key)
        assert page.inner_text("#pair-detail").startswith(f"{order[place]}: ")
    page.keyboard.press("Enter")
    assert captions(page)[4][1] == f"PSNR {gaps[order[5]]:+.2f}"
    assert page.input_value("#image") == order[5]
    assert page.evaluate("document.activeElement.id") == "stage"
    assert 0 < page.locator("#stage").bounding_box()["y"] < 200
    page.go_back()
    page.wait_for_selector("#bars button:focus")
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#pair-detail").startswith(f"{order[6]}: ")


def test_wins_and_bars_open_their_pictures_or_say_that_there_are_none(page, stored):
    choose(page, pair_a="Chroma blur", pair_b="noisy", pair_level=30)
    for link, image in (
        ("#wins tbody button >> nth=1", rows(page, "#wins tbody")[1][0]),
        ("#bars button >> nth=0", rows(page, "#wins tbody")[0][0]),
    ):
        page.click(link)
        shown = [page.input_value(f"#{id}") for id in ("image", "view-level", "view-a", "view-b")]
        assert shown == [image, "30", "Chroma blur", "noisy"]
    # Under another rule, a bar links only to pictures of the very trials that it stands for.
    choose(page, rule="oracle", pair_a="Ours 1.5", pair_level=10)
    pictured, other = (stored.selected(rule, "soft-mine", 10) for rule in ("cv", "oracle"))
    same = {image for image in pictured if pictured[image] == other[image]}
    bars = page.locator("#bars .pictured").evaluate_all("all => all.map(bar => bar.ariaLabel)")
    assert {bar.partition(": ")[0] for bar in bars} == same and len(same) < 7
    choose(page, pair_a="Chroma blur", pair_b=MARKUP)
    assert page.locator("#bars .pictured").count() == 3
    page.hover("#bars button:not(.pictured) >> nth=0")
    assert page.inner_text("#pair-detail").endswith("no pictures of these two results.")


def test_on_a_phone(visit, result):
    page = visit(result.folder, viewport=PHONE, has_touch=True, is_mobile=True)
    session = page.context.new_cdp_session(page)

    def touch(*steps):
        """Put fingers on the first list of points, move them through the others, and lift them."""
        kinds = ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"]
        for kind, points in zip(kinds, [*steps, []], strict=True):
            fingers = [{"x": x, "y": y, "id": at} for at, (x, y) in enumerate(points)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
            page.evaluate("new Promise(requestAnimationFrame)")

    panels(page)
    box, zoom = page.locator("#stage canvas >> nth=0").bounding_box(), page.inner_text("#zoom")
    x, y = box["x"] + 80, box["y"] + 80
    touch(*([(x - reach, y), (x + reach, y)] for reach in (20, 40, 60)))
    assert page.inner_text("#zoom") == f"{3 * int(zoom[:-1])}×"
    before = panels(page)
    touch([(x, y)], [(x + 20, y + 20)], [(x + 24, y + 36)])
    assert moved_by(before, panels(page), 24, 36) and page.evaluate("scrollY") == 0

    page.tap("#bars button >> nth=5")
    image = page.inner_text("#pair-detail").partition(": ")[0]
    assert page.get_attribute("#bars button >> nth=5", "aria-label").startswith(image)
    page.tap("text=Show its pictures")
    assert page.input_value("#image") == image

    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    plots = page.eval_on_selector_all(
        "img.plot", "all => all.map(i => [i.currentSrc, i.getBoundingClientRect().toJSON()])"
    )
    assert len(plots) >= 4
    for url, box in plots:
        png = PIL.Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))
        pixels_in_a_point = box["width"] / (png.width / png.info["dpi"][0]) / 72
        assert box["right"] <= PHONE["width"] and 7 * pixels_in_a_point >= 8
    broken = page.evaluate(
        r"""[...document.querySelectorAll("td")].filter(cell => {
            const range = new Range();
            range.selectNodeContents(cell);
            return /^[-+\d.]+$/.test(cell.textContent) && range.getClientRects().length > 1;
        }).length"""
    )
    assert broken == 0


def test_a_method_has_one_name_and_text_stays_text(page):
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert [row[:2] for row in rows(page, "#names tbody")] == [
        [LABELS[name], name] for name in ("soft-mine", "dim", "chroma-blur")
    ]
    page.evaluate("document.getElementById('provenance').remove()")
    words = page.inner_text("body")
    assert MARKUP in words and ODD_IMAGE in words
    assert page.locator("b, img[src=x]").count() == 0
    assert re.findall(r"(?i).*(?:soft-mine|chroma-blur|\bmetric).*", words) == []


def without_plots(result):
    (result.folder / "report.html").write_text(page_text(result, {}, [], "None."), "utf-8")
    return result.folder


def test_few_images_are_ranked_by_the_mean_and_no_warning_is_lost(visit, images):
    plug_in("mine", "return g * k", {"k": [0.8, 0.9]})
    result = run(images, ["mine", "chroma-blur", "pdvtv"], experiment="paper", sigmas=[20])
    page = visit(without_plots(result))
    shown = page.inner_text("#answer")
    assert "undecided" not in shown + page.inner_text("#paired")
    assert [row[0] for row in rows(page, "#answer tbody")] == ["1", "2", "3"]
    weights = page.locator("#answer tbody tr:visible").evaluate_all(
        "all => all.map(row => getComputedStyle(row.cells[2]).fontWeight)"
    )
    assert weights == ["700", "400", "400"]
    assert 1 <= page.locator(".caveats li:visible").count() <= 3
    assert page.locator("#answer .notes .warning:visible").count() == 0
    page.click("text=All notes on the ranking >> visible=true")
    shown = page.inner_text("#answer")
    assert all(w in shown for w in ("budgets are unequal", "grid's edge", "oracle selection"))
    assert "29.8" in page.inner_text("#paper") and "shows oracle" in page.inner_text("#paper")


def test_twenty_long_names_fit_a_phone_and_seeds_stand_for_one_image(visit, workspace):
    ob.write_image(workspace / "one" / "a.png", picture(24, 28))
    gains = {f"a-rather-long-name-for-method-{index}": 1 - index / 50 for index in range(20)}
    for name, gain in gains.items():
        ob.method(name)(lambda problem, gain=gain: gain * problem.observed)
    result = run(workspace / "one", list(gains), seeds=[0, 1])
    page = visit(without_plots(result), viewport=PHONE)
    assert [row[1] for row in rows(page, "#answer tbody")] == list(result.ranking().method)
    assert "of 2 seeds" in page.inner_text("#pair-summary")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_the_figures_are_files_too(result):
    plots = ["against-sigma", "against-time", "paired", "parameters-soft-mine"]
    for name in (*plots, "methods", "noise-levels", "wins-most"):
        assert (result.folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (result.folder / "figures" / f"{name}.png").exists()
