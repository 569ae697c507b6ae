"""LogisticRegression, held against scikit-learn's."""

import os
import sys

import dingo_optim as dingo
import numpy as np
import pytest
import scipy.sparse
from harness import call
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

pytestmark = pytest.mark.filterwarnings("error")


def test_every_check_of_scikit_learn_passes():
    """In a process of its own, since one check is skipped unless SciPy is told beforehand."""
    script = """
import dingo_optim
from sklearn.utils.estimator_checks import check_estimator
results = check_estimator(dingo_optim.LogisticRegression(), on_fail=None)
unmet = [(r["check_name"], r["exception"]) for r in results if r["status"] != "passed"]
assert len(results) > 50 and not unmet, unmet
"""
    call(
        "-c",
        script,
        command=sys.executable,
        env=os.environ | {"SCIPY_ARRAY_API": "1", "OMP_NUM_THREADS": "1"},
    )


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
@pytest.mark.parametrize("workers", [1, 8])
def test_probabilities_match_on_unscaled_tables(load, workers):
    x, y = load(return_X_y=True)
    theirs = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(x, y)
    ours = dingo.LogisticRegression(workers=workers).fit(x, y)
    assert ours.predict_proba(x) == pytest.approx(theirs.predict_proba(x), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_weights_sparse_rows_and_text_labels_follow_scikit_learn(seed):
    random = np.random.default_rng(seed)
    x = scipy.sparse.random_array((60, 8), density=0.4, rng=random).tocsr()
    y, weights = random.choice(["ash", "elm", "oak"][: 2 + seed % 2], 60), random.integers(0, 4, 60)
    options = {
        "C": 10 ** random.uniform(-1, 1),
        "class_weight": [None, "balanced", {"elm": 3}][seed % 3],
        "fit_intercept": seed < 4,
    }
    theirs = LogisticRegression(solver="newton-cg", tol=1e-10, **options).fit(x, y, weights)
    ours = dingo.LogisticRegression(**options).fit(x, y, weights)
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=1e-6)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-6)
    assert list(ours.predict(x)) == list(theirs.predict(x))


def test_too_few_iterations_are_warned_of():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        dingo.LogisticRegression(max_iter=1).fit(*load_wine(return_X_y=True))


def test_the_other_parameters_of_scikit_learn(capsys):
    x, y = load_wine(return_X_y=True)
    model = dingo.LogisticRegression(
        warm_start=True, verbose=1, n_jobs=-1, random_state=np.random.RandomState(0), workers=2
    )
    cold = model.fit(x, y).result_
    assert "round" in capsys.readouterr().err
    assert model.fit(x, y).result_.trace["objective"][0] == pytest.approx(cold.objective)
    assert model.fit(x[:, :3], y > 0).coef_.shape == (1, 3)
