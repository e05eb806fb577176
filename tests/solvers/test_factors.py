"""Sparse factorizations refuse singular matrices, which SuperLU does not survive."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from tiebout.solvers.linear.factors import (
    Singular,
    factor_sparse,
    is_structurally_singular,
    matching,
)


def signs(random, rows, columns, per_row):
    places = np.repeat(np.arange(rows), per_row), random.integers(0, columns, rows * per_row)
    return sp.csr_array((random.choice([-1.0, 1.0], rows * per_row), places), (rows, columns))


def test_singular_matrices_are_refused_whether_or_not_their_structure_shows_it():
    random, hidden = np.random.default_rng(0), 0
    for _ in range(60):
        n = int(random.integers(100, 300))
        product = sp.csr_array(
            (signs(random, n, n // 2, 3) @ signs(random, n, n // 2, 2).T).toarray()
        )
        with pytest.raises(Singular):
            factor_sparse(product.tocsc())
        partner = maximum_bipartite_matching(product, "column")
        full = product[partner >= 0][:, partner[partner >= 0]]
        if full.shape[0] > n // 2:  # more rows than the product's rank
            hidden += 1
            with pytest.raises(Singular):
                factor_sparse(full.tocsc())
    assert hidden > 30


def test_a_regular_matrix_with_an_empty_diagonal_is_solved_accurately():
    random = np.random.default_rng(1)
    matrix = (signs(random, 200, 200, 3) + 5 * sp.eye_array(200)).tocsr()[::-1].tocsc()
    answer = random.standard_normal(200)
    np.testing.assert_allclose(factor_sparse(matrix).solve(matrix @ answer), answer, atol=1e-10)


def test_a_matching_gives_rows_distinct_columns_of_their_own():
    matrix = signs(np.random.default_rng(2), 300, 280, 2)
    partner = matching(matrix)
    rows = np.flatnonzero(partner >= 0)
    assert len(set(partner[rows])) == (maximum_bipartite_matching(matrix) >= 0).sum() == len(rows)
    assert all(partner[row] in matrix[[row]].indices for row in rows)


def test_one_hole_in_the_diagonal_is_judged_as_a_matching_would():
    random, verdicts = np.random.default_rng(3), set()
    for _ in range(40):
        matrix = (signs(random, 12, 12, 1) + 5 * sp.eye_array(12)).toarray()
        matrix[0, 0] = 0
        singular = (maximum_bipartite_matching(sp.csr_array(matrix)) < 0).any()
        assert is_structurally_singular(sp.csc_array(matrix)) == singular
        verdicts.add(singular)
    assert verdicts == {True, False}
