"""Three movements in a real browser, then on with the best two; with a user's own classifier."""

from playwright.sync_api import expect

from bci_online import Calibration
from bci_online.demo.guided import streaming_headset
from bci_online.session.folder import Folder
from bci_online.session.person_settings import saved_settings
from bci_online.sources.simulation.headset import SyntheticHeadset
from tests.rigs import unique
from tests.session.earlier import LAYOUT, add_block, add_rest
from tests.session.session_process import BRISK, LONG_MS, SPEED, await_score, running_session
from tests.support import assert_refused, cli

THREE = "left", "right", "feet"
SETTINGS = """
method = "pyriemann.classification:MDM"
folds = 2
hop = 1
[instructions]
feet = "Press the pedals"
"""
# A ranking is over too soon to be caught. For a first and a later one: the bar, and the rows shown.
WHILE_RANKING = """async () => {
  const { showPairs } = await import("/page/guided/pairs.js");
  const last = { reason: "", rows: [{ classes: ["a", "b"], accuracy: 0.7, interval: [0.6, 0.8] }] };
  return [null, last].map((advice) => {
    showPairs(advice, 0.3, false, () => {});
    const bar = document.getElementById("pairs-progress");
    const rows = [...document.querySelectorAll("#pair-rows tr")];
    return [bar.checkVisibility(), bar.value, rows.filter((row) => row.checkVisibility()).length];
  });
}"""


def test_the_pairs_are_ranked_and_the_session_goes_on_with_one(page, tmp_path):
    folder, stream = Folder("p01", tmp_path / "calibrations"), unique()
    add_rest(folder, THREE)
    add_block(folder, THREE, trials=6)
    (tmp_path / "p01.toml").write_text(SETTINGS)
    words = *BRISK, "--stream", stream, "--config", "p01.toml", "--trust", "pyriemann"
    with (
        streaming_headset(SyntheticHeadset(LAYOUT), stream, SPEED),
        running_session(tmp_path, *words) as session,
    ):
        page.goto(session.address)
        expect(page.locator("[data-step=practice]")).to_be_enabled(timeout=LONG_MS)
        assert "Practice step" in session.refusal("narrow", classes=["left", "right"])
        page.locator("[data-step=practice]").click()
        expect(page.locator("#pair-rows tr")).to_have_count(6, timeout=LONG_MS)
        expect(page.locator("#pairs-advice")).to_contain_text("without seeing the test trials")
        expect(page.locator("#pairs-coming")).to_be_hidden()
        assert page.evaluate(WHILE_RANKING) == [[True, 0.3, 0], [True, 0.3, 1]]
        page.reload()
        assert "a pair is two" in session.refusal("narrow", classes=["left", "tongue"])
        page.get_by_label("Go on with left and right").click()
        expect(page.locator("#headset-state")).to_contain_text("left / right ·")
        expect(page.locator("#pairs")).to_be_hidden()
        expect(page.locator("#recordings-summary")).to_contain_text("2 of 2", timeout=LONG_MS)
        page.locator("#start").click(timeout=LONG_MS)
        await_score(page, 1)
        _, _, correct, undecided, _, used = page.locator("#block-rows td").all_text_contents()
        assert int(correct.split(" of ")[1]) + int(undecided) == 10 and used == "own"
        expect(page.get_by_role("button", name="Go back to left, right, feet")).to_be_visible()
    decoder = Calibration.load(folder.entries("decoder")[-1].path, trust=["pyriemann"])
    assert decoder.classes == ["left", "right", "rest"] and len(decoder.header.sources) == 3
    assert saved_settings(folder).classes == ("left", "right")
    assert_refused(cli("session", "p01", cwd=tmp_path), "--trust pyriemann")
