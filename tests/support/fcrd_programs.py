"""The FCR-D paper's programs (4) and (5) as printed, with a variable for every sample."""

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def needs(problem):
    return np.array([[1, problem.buffer], [0, 1], [0, 1]])


def short_share(problem, bid):
    return np.mean(((needs(problem) @ bid)[:, None] - problem.flex_kw > 1e-6).any(axis=0))


def _limit_rows(problem, slack):
    """Rows b to d of either program, over the two bids and a variable for each sample."""
    bids = sparse.kron(needs(problem), np.ones((problem.size, 1)))
    return sparse.hstack([bids, sparse.kron(-slack[:, None], sparse.eye(problem.size))])


def _program_4(problem):
    budget_row = np.r_[0, 0, np.ones(problem.size)]
    matrix = sparse.vstack([_limit_rows(problem, problem.flex_kw.max(axis=1)), budget_row[None]])
    most = np.r_[problem.flex_kw.ravel(), problem.epsilon * problem.size]
    cost = -np.r_[problem.weights, np.zeros(problem.size)]
    return cost, matrix.tocsr(), most, np.r_[np.inf, np.inf, np.ones(problem.size)]


def milp_optimum(problem):
    cost, matrix, most, upper = _program_4(problem)
    found = milp(
        cost,
        constraints=LinearConstraint(matrix, ub=most),
        integrality=upper == 1,
        bounds=Bounds(0, upper),
        options={"mip_rel_gap": 0},
    )
    assert found.success, found.message
    return -found.fun


def printed_also_x(problem):
    """Algorithm 1. Each LP starts from the basis of the last."""
    cost, matrix, most, upper = _program_4(problem)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(cost), np.zeros(len(cost)), upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    least = np.full(len(most), -np.inf)
    highs.addRows(len(most), least, most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    low, high, best = 0, most[-1], np.zeros(2)
    while high - low >= 1e-5:
        middle = (low + high) / 2
        highs.changeRowBounds(len(most) - 1, -np.inf, middle)
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        bid = np.array(highs.getSolution().col_value[:2])
        if short_share(problem, bid) <= problem.epsilon:
            low, best = middle, bid
        else:
            high = middle
    return best


def cvar_optimum(problem):
    """The last column is beta."""
    size = problem.size
    rows = sparse.vstack(
        [
            sparse.hstack([_limit_rows(problem, np.ones(3)), np.zeros((3 * size, 1))]),
            np.r_[0, 0, np.full(size, 1 / size), problem.epsilon - 1][None],
            sparse.hstack([np.zeros((size, 2)), -sparse.eye(size), np.ones((size, 1))]),
        ]
    )
    found = milp(
        -np.r_[problem.weights, np.zeros(size + 1)],
        constraints=LinearConstraint(rows, ub=np.r_[problem.flex_kw.ravel(), np.zeros(size + 1)]),
        bounds=Bounds(np.r_[0, 0, np.full(size + 1, -np.inf)], np.r_[np.full(size + 2, np.inf), 0]),
    )
    assert found.success, found.message
    return -found.fun
