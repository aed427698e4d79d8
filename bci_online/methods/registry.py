"""Methods by name."""

from typing import Any

from bci_online.decoding.settings import Settings
from bci_online.decoding.trust import is_own
from bci_online.errors import unknown
from bci_online.methods import bsml, csp, elm, ensemble, full_size, ssdt
from bci_online.methods.base import CovarianceClassifier
from bci_online.methods.own import imported_classifier, own_classifier

METHODS: dict[str, type[CovarianceClassifier]] = {
    "ensemble": ensemble.Ensemble,
    "mdsm": bsml.Mdsm,
    "tssm-lda": bsml.TssmLda,
    "tssm-svm": bsml.TssmSvm,
    "ets-elm": elm.EtsElm,
    "ts-elm": elm.TsElm,
    "ssdt-fgmdm": ssdt.SsdtFgMdm,
    "ssdt-knn": ssdt.SsdtKnn,
    "mdrm": full_size.Mdrm,
    "fgmdm": full_size.FgMdm,
    "ts-lda": full_size.TsLda,
    "csp-lda": csp.CspLda,
    "csp-svm": csp.CspSvm,
}


def method_name(name: str) -> str:
    """The registered spelling of a name such as `ETS+ELM`."""
    if is_own(str(name)):
        return str(name).strip()
    key = str(name).strip().lower().replace("_", "-").replace("+", "-")
    if key not in METHODS:
        raise unknown("method", str(name), METHODS)
    return key


def make_classifier(name: str = "ensemble", **parameters: Any) -> CovarianceClassifier:
    """A scikit-learn classifier of (n, channels, channels) covariance matrices."""
    return _with(parameters, _unset(name), name)


def classifier_for(settings: Settings) -> CovarianceClassifier:
    name, given = settings.method, settings.estimator
    classifier = _unset(name) if given is None else own_classifier(given, "the method")
    return _with(settings.parameters, classifier, name)


def _unset(name: str) -> CovarianceClassifier:
    key = method_name(name)
    return imported_classifier(key) if is_own(key) else METHODS[key]()


def _with(
    parameters: dict[str, Any], classifier: CovarianceClassifier, name: str
) -> CovarianceClassifier:
    for parameter in parameters:
        if parameter not in classifier.parameter_names():
            raise unknown(f"{name} parameter", parameter, classifier.parameter_names())
    return classifier.with_parameters(parameters)
