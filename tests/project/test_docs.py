"""The examples of the README, the manual and the docstrings run, and show what they give today."""

import doctest
import re

import manual
import pytest

import kronmodel as km

NUMBER = re.compile(r"(-?\d+\.\d+)")


def named(page):
    return page.relative_to(manual.ROOT).as_posix()


def reads_the_same(found, shown):
    """But for spacing, counts of iterations and one in a last decimal, which platforms move."""
    ours, theirs = (
        NUMBER.split(re.sub(r"\d+(?= iterations)", "", text)) for text in (found, shown)
    )
    if [own.split() for own in ours[::2]] != [own.split() for own in theirs[::2]]:
        return False
    return all(
        abs(float(a) - float(b)) < 1.5 * 10.0 ** -len(b.partition(".")[2])
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


@pytest.mark.parametrize("stale", ["a 0.127 3", "b 0.125 3", "a 0.125 4", "a 0.125 3 0.1", ""])
def test_stale_output_is_noticed(stale):
    assert reads_the_same("a  0.125 3\n", "a 0.126 3")
    assert not reads_the_same("a  0.125 3\n", stale)


@pytest.mark.filterwarnings("ignore:::(distributed|dask|cvxpy|pypfopt).*")
@pytest.mark.parametrize(
    "page", [own for own in manual.PAGES if "```python" in own.read_text("utf-8")], ids=named
)
def test_examples_and_their_output(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(km.limits, "memory_gb", km.limits.memory_gb)
    text, checked = page.read_text("utf-8"), 0
    for peer in re.findall(r"^(?:from|import) (dask|pypfopt)", text, re.MULTILINE):
        pytest.importorskip(peer)
    shows_all = page.parent.name == "tutorials" or page.name == "README.md"
    is_comparable = manual.REAL_PANELS or page != manual.ON_REAL_RETURNS
    advice = f"Run python tests/manual.py {named(page)}, and read the prose again."
    for example, output, figure in manual.run(page):
        checked += example["output"] is not None
        if is_comparable and (shows_all or example["output"] is not None):
            assert reads_the_same(output, example["output"] or ""), f"{output}\n{advice}"
        if is_comparable and example["figure"]:
            stored = manual.stored_content(page.parent / example["figure"])
            assert reads_the_same(manual.content(figure), stored), advice
    assert checked == text.count("```text")


def test_every_figure_is_small_and_drawn_by_an_example():
    drawn = {
        (page.parent / example["figure"]).resolve()
        for page in manual.PAGES
        for example in manual.EXAMPLE.finditer(page.read_text("utf-8"))
        if example["figure"]
    }
    assert drawn == {path.resolve() for path in manual.ROOT.glob("docs/figures/*")}
    assert max(path.stat().st_size for path in drawn) < 100_000


@pytest.mark.parametrize("page", manual.PAGES, ids=named)
def test_links_lead_somewhere_and_studies_stand_under_validation(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    assert page.parent.name == "validation" or not re.search(r"^<!-- table:", text, re.MULTILINE)


@pytest.mark.parametrize(
    "public",
    [
        km.patterns.RandomEffects,
        km.KroneckerCorrelation,
        km.KroneckerGLS,
        km.compare,
        km.select_factorization,
        km.simulate,
    ],
)
def test_docstring(public):
    test = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed
