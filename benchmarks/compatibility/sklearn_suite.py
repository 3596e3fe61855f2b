"""scikit-learn's tests of the estimators that call SciPy's L-BFGS-B."""

from benchmarks.compatibility.scipy_suite import MENTION, patch
from benchmarks.compatibility.suite import Suite

SUITE = Suite(
    package="sklearn",
    files={
        "linear_model/_glm/tests/test_glm.py": MENTION,
        "linear_model/tests/test_logistic.py": MENTION,
        "linear_model/tests/test_ridge.py": MENTION,
        "linear_model/tests/test_huber.py": "",
        "neural_network/tests/test_mlp.py": MENTION,
        "gaussian_process/tests/test_gpc.py": "",
    },
    patch=patch,
    differences={
        "another of many minima than that of least norm": (
            r"test_glm_regression_unpenalized.*wide.*False|test_logistic_glmnet"
            r"|test_logistic_regression_solvers_multiclass|test_multinomial_identifiability"
        ),
        "the path is not L-BFGS-B's": (
            r"test_lbfgs_regression\[|test_lbfgs_classification_maxfun|test_multi_class_n_jobs|test_warning_bounds"
            r"|test_huber_sample_weights"
        ),
        "maxiter=0 takes no step": r"test_logistic_regression_callback_support\[0",
    },
)
