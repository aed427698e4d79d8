"""The example game on `serve`, with a synthetic person who imagines what it cues."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bci_online.demo.guided import STREAM, streaming_headset
from bci_online.imagery import IDLE
from bci_online.session.folder import Folder
from bci_online.session.game.players import DEFAULT_CLASSES
from bci_online.session.game.serve import game_service
from bci_online.session.plan import Plan
from bci_online.session.setup import Setup
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from bci_online.transport.loopback import confine_lsl
from bci_online.transport.ports import free_port

PRACTISED_PLAYER = "Robin"  # the game knows this name, and points visitors to it
_TRIALS_PER_CLASS = 12  # enough for the game's lessons to count as done
_REST_S = 180.0  # enough for the advice of self-paced play


def game_folder() -> Path:
    """A wheel carries a copy of the example, and a checkout has the example itself."""
    packaged = Path(__file__).with_name("game_files")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "examples" / "game"


def run_game_demo(layout: str, seconds: float, open_page: Callable[[str], None]) -> None:
    headset = SyntheticHeadset(layout, classes=DEFAULT_CLASSES)
    with tempfile.TemporaryDirectory(prefix="bci-online-demo-", ignore_cleanup_errors=True) as root:
        confine_lsl(Path(root))
        add_practised_player(Path(root), layout)
        folder = Folder("nobody", Path(root))
        bind = f"tcp://127.0.0.1:{free_port()}"
        setup = Setup(folder, Plan(DEFAULT_CLASSES), bind, is_demo=True)
        with (
            streaming_headset(headset, STREAM),
            game_service(setup, 0, game=game_folder()) as service,
        ):
            open_page(service.address)
            service.wait(seconds)


def add_practised_player(root: Path, layout: str) -> None:
    """Earlier recordings of the same synthetic person, so that a visitor can skip the lessons."""
    folder = Folder(PRACTISED_PLAYER, root)
    block = replace(
        synthetic_recording(layout, trials_per_class=_TRIALS_PER_CLASS, seed=1), name=STREAM
    )
    samples = SyntheticHeadset(layout, seed=1).read(round(_REST_S * block.rate))
    idle = replace(block.cues[0], duration_s=_REST_S, name=IDLE)
    rest = replace(block, samples=samples, cues=(idle,))
    save_session(rest, folder.new_path("rest"))
    save_session(block, folder.new_path("block"))
