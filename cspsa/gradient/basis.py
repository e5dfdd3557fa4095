"""A basis in which the gradient is sparse."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cspsa.core import checks
from cspsa.differences.base_point import BasePoint


def parse_basis(basis: Any, n: int) -> LinearOperator:
    """The user's matrix or operator, checked for ``n`` variables."""
    if not (scipy.sparse.issparse(basis) or hasattr(basis, "matvec")):
        basis = checks.real_array("basis", basis)
    if len(basis.shape) != 2 or basis.shape[0] != n or basis.shape[1] == 0:
        raise ValueError(
            f"basis must have shape ({n}, p), with one column for each basis vector, "
            f"not {basis.shape}"
        )
    operator = aslinearoperator(basis)
    try:
        products = operator.rmatvec(np.ones(n)), operator.matvec(np.ones(basis.shape[1]))
    except NotImplementedError:
        raise TypeError("basis, as an operator, needs rmatvec as well as matvec") from None
    for product in products:
        checks.real_array("a product with basis", product)
    return operator


def scaled_basis(basis: LinearOperator, base: BasePoint) -> LinearOperator:
    """The basis of the scaled gradient."""
    return aslinearoperator(scipy.sparse.diags_array(base.scale)) @ basis
