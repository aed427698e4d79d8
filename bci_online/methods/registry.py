"""Methods by name."""

from typing import Any

from bci_online.decoding.settings import Settings, is_network, is_user_classifier
from bci_online.errors import InputError, unknown
from bci_online.methods import bsml, csp, elm, ensemble, full_size, ssdt
from bci_online.methods.base import Method

METHODS: dict[str, type[Method]] = {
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
    if is_user_classifier(str(name)) or is_network(str(name)):
        return str(name).strip()
    key = str(name).strip().lower().replace("_", "-").replace("+", "-")
    if key not in METHODS:
        raise unknown("method", str(name), METHODS)
    return key


def method_for(settings: Settings) -> Method:
    """The method that the settings name, with their parameters set and checked."""
    check_input(settings)
    if settings.estimator is None:
        method = default_method(settings.method)
    else:
        from bci_online.methods.user_classifier import wrap_estimator

        method = wrap_estimator(settings.estimator, "the method")
    return with_parameters(method, settings.parameters, settings.method)


def check_input(settings: Settings) -> None:
    method, given = settings.method, settings.model_input
    if is_network(method) and given == "covariances":
        raise InputError(f"the network {method} takes the input windows or aligned, not {given}.")
    if not (is_network(method) or is_user_classifier(method)) and given != "covariances":
        raise InputError(
            f"{method} works on covariances. The input {given} is for your own estimator, "
            "MODULE:FUNCTION, or for a network, FILE.onnx."
        )


def default_method(name: str) -> Method:
    """The method of this name, with its default parameters."""
    if is_network(key := method_name(name)):
        from bci_online.methods.network import trained_network

        return trained_network(key)
    if not is_user_classifier(key):
        return METHODS[key]()
    from bci_online.methods.user_classifier import imported_classifier

    return imported_classifier(key)


def with_parameters(method: Method, parameters: dict[str, Any], name: str) -> Method:
    for parameter in parameters:
        if parameter not in method.parameter_names():
            raise unknown(f"{name} parameter", parameter, method.parameter_names())
    return method.with_parameters(parameters)
