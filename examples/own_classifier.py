"""A pyRiemann pipeline for `bci-online calibrate --method own_classifier:tangent_svm`."""

from pyriemann.tangentspace import TangentSpace
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC


def tangent_svm():
    return make_pipeline(TangentSpace(), SVC(kernel="linear", C=0.1))
