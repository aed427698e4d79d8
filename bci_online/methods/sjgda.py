"""Semi-supervised joint mutual information, then kernel discriminants (Guan et al. 2019)."""

import numpy as np
from scipy.special import xlogy

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding.heads import KernelDiscriminant, Linear
from bci_online.methods.learners import LabelledFeatures

_BINS = 3  # a pair of features then has nine cells, which a hundred trials can fill
_RIDGE = 1.0  # as a multiple of the centred kernel's mean diagonal


def _information(cells: IntArray, labels: IntArray, size: int) -> FloatArray:
    """n times the mutual information, in nats, between the labels and each discrete feature.

    `cells` has shape (n, features), with values from 0 to `size` - 1. Returns shape (features,).
    """
    classes, features = int(labels.max()) + 1, cells.shape[1]
    flat = (np.arange(features) * size + cells) * classes + labels[:, None]
    joint = np.bincount(flat.ravel(), minlength=features * size * classes)
    counts = joint.reshape(features, size, classes)
    totals, class_counts = counts.sum(axis=2), np.bincount(labels)
    entropy = -xlogy(class_counts, class_counts / len(labels)).sum()
    result: FloatArray = xlogy(counts, counts).sum(axis=(1, 2)) - xlogy(totals, totals).sum(axis=1)
    return result + float(entropy)


def rank_features(data: LabelledFeatures, unlabelled: FloatArray | None, count: int) -> IntArray:
    """The indices of the best `count` features by joint mutual information (JMI), best first.

    Each feature is cut into three equally filled bins. The next one chosen has the highest sum of
    I(candidate, chosen; label) over the features chosen so far.

    Unlabelled examples take a surrogate label, which leaves the expected ranking of two classes as
    it is (Sechidis and Brown 2018): the commoner class, or each of several in turn.
    """
    features, labels = data.features, data.labels
    if unlabelled is not None:
        counts = np.bincount(labels)
        choices = [counts.argmax()] if len(counts) == 2 else np.arange(len(counts))
        features = np.concatenate([features, unlabelled])
        labels = np.concatenate([labels, np.resize(choices, len(unlabelled))])
    edges = np.quantile(features, np.arange(1, _BINS) / _BINS, axis=0)
    bins = (features[None] > edges[:, None]).sum(axis=0)
    chosen = [int(_information(bins, labels, _BINS).argmax())]
    scores = np.zeros(bins.shape[1])
    while len(chosen) < min(count, len(scores)):
        scores += _information(bins * _BINS + bins[:, chosen[-1:]], labels, _BINS**2)
        scores[chosen[-1]] = -np.inf
        chosen.append(int(scores.argmax()))
    return np.array(chosen)


def kernel_discriminant(
    data: LabelledFeatures, columns: IntArray, degree: int
) -> KernelDiscriminant:
    """Kernel discriminant analysis of the features in `columns`, with one output for each class.

    The kernel is K = (gamma x·y + 1)^degree, shape (n, n). The discriminants are found by ridge
    regression of the one-hot labels on the centred kernel.
    """
    support = data.features[:, columns]
    variance = max(float(support.var(axis=0).sum()), 1e-12)
    gamma = 1 / (degree * variance)
    kernel = (gamma * support @ support.T + 1) ** degree
    centring = np.eye(len(kernel)) - 1 / len(kernel)
    centred = centring @ kernel @ centring
    members = data.one_hot()
    ridge = _RIDGE * max(float(centred.diagonal().mean()), 1e-12) * len(kernel) / len(columns)
    dual = np.linalg.solve(centred + ridge * np.eye(len(kernel)), centring @ members)
    # The discriminants weigh as much in a distance as all the features beside them.
    dual *= np.sqrt(variance / max(float((kernel @ dual).var(axis=0).sum()), 1e-12))
    output = Linear(dual.astype(float), np.zeros(members.shape[1]))
    return KernelDiscriminant(columns, support, gamma, degree, output)
