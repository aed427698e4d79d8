"""`EpochsClassifier` in MOABB's own within-session evaluation, on PhysioNet files at hand."""

import tempfile
from pathlib import Path

from moabb.datasets import PhysionetMI
from moabb.evaluations import WithinSessionEvaluation
from moabb.paradigms import LeftRightImagery
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from bci_online import EpochsClassifier

from .table import percent, print_table


def report(folder: Path) -> None:
    files = {path.name: str(path) for path in folder.rglob("S???R??.edf")}

    class PhysionetMotorImagery(PhysionetMI):
        nemar_id = None  # or MOABB would first ask its mirror for the files

        def _load_data(self, subject, runs, *_, **__):  # in place of a download
            return [files[f"S{subject:03}R{run:02}.edf"] for run in runs if run in self.hand_runs]

    dataset = PhysionetMotorImagery()
    dataset.feet_runs = []
    dataset.subject_list = sorted(int(name[1:4]) for name in files if name.endswith("R04.edf"))
    # Within one session, the tangent point already re-centres the peer.
    peer = Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=500)
    pipelines = {
        "EpochsClassifier": make_pipeline(EpochsClassifier()),
        "pyRiemann": make_pipeline(*peer),
    }
    with tempfile.TemporaryDirectory() as results:
        rows = []
        for name, pipeline in pipelines.items():
            evaluation = WithinSessionEvaluation(
                LeftRightImagery(),
                [dataset],
                random_state=0,
                hdf5_path=results,
                return_epochs=name == "EpochsClassifier",
                mne_labels=name == "EpochsClassifier",  # the population goes by the classes' names
            )
            scores = evaluation.process({name: pipeline})["score"]
            rows.append([name, len(scores), percent(scores.mean())])
    print_table(["Pipeline", "People", "ROC AUC, %"], rows)
