"""The report over the weeks."""

import re
from html.parser import HTMLParser

from bci_online.export.charts import Chart, Point, Series
from bci_online.export.report import report_html
from bci_online.session.folder import Folder
from bci_online.session.person_settings import PersonSettings, save_settings
from tests.export.study import add_cued, cap_off, run, scaled
from tests.session.earlier import backdate

CUES = ["grasp", "grasp", "rest", "grasp"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self.text += " " * (tag == "td")

    def handle_data(self, data):
        self.text += data


def test_a_patients_visits_are_plotted_and_listed(folder):
    add_cued(folder, CUES, (2, 4), scaled(0.5))
    backdate(folder.path)
    add_cued(folder, CUES, (), cap_off(20))
    page = Page(report_html([folder]))
    assert "2 visits, from 2020-02-02" in page.text and "Overview" not in page.text
    assert "1 2020-02-02 attempt 3 3 0 0.1 3 of 3 1 of 1 –" in page.text
    assert "Visit 2: 3 trials had no usable signal. ERD is missing: the cap was off." in page.text
    assert ("aria-label", "Mu ERD: grasp") in page.attributes
    assert page.attributes.count(("class", "interval")) == 2 + 4  # the shares, and the ERDs


def test_the_page_is_the_same_in_either_arm_unless_asked(tmp_path):
    def study(name, arms):
        people = [Folder(person, tmp_path / name) for person in ("p01", "p02")]
        for person, arm in zip(people, arms, strict=True):
            save_settings(person, PersonSettings(sham="p00" if arm == "sham" else None))
            add_cued(person, CUES, (2, 3), arm=arm)
        return people

    blind = report_html(study("a", ["real", "sham"]))
    assert blind == report_html(study("b", ["real", "real"]))
    assert "Overview of 2 patients" in blind and not re.search(r"\b(sham|arm)\b", blind, re.I)
    run(tmp_path / "a", "--report", tmp_path / "blind.html")
    assert (tmp_path / "blind.html").read_text("utf-8") == blind
    run(tmp_path / "a", "--report", tmp_path / "open.html", "--show-arm")
    text = Page((tmp_path / "open.html").read_text("utf-8")).text
    assert all(
        words in text for words in ("Unblinded", "p01 (study arm: real)", "p02 (study arm: sham)")
    )


def test_names_stay_text_and_the_page_needs_nothing_else(tmp_path):
    name, folder = '"><script>alert(1)</script>{{7*7}}', Folder("R&amp;D 'x'", tmp_path)
    add_cued(folder, 4 * [name])
    page = Page(report_html([folder]))
    assert f"Mu ERD: {name}" in page.text and "Patient R&amp;D 'x'" in page.text
    assert not {"script", "link", "img"} & {*page.tags}
    assert not {"src", "href"} & {key for key, _ in page.attributes}


def test_a_patient_with_no_recordings_yet_has_a_page(folder):
    assert "Nothing has been recorded yet" in report_html([folder])


def test_a_plot_holds_its_points_and_leaves_gaps_open():
    series = Series("C3", [Point(0, -40, -900, 0), Point(1, None), Point(2, 130)])
    chart = Chart("ERD", "", [series], "Weeks", (0, 2), (-60, 20), "%")
    heights = {tick.label: tick.at for tick in chart.y_ticks}
    assert [*heights] == ["−100%", "−50%", "0%", "50%", "100%", "150%"]
    (first,), (last,) = chart.drawn(series)
    assert (first.low, first.high) == (heights["−100%"], heights["0%"])
    assert (first.x, last.x) == (chart.x_ticks[0].at, chart.x_ticks[-1].at)
    assert heights["150%"] < last.y < heights["100%"]
