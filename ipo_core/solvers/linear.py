"""Linear expressions in a Program's variables, for many nodes of a tree at once."""

import numpy as np

from ipo_core.arrays import Floats, Ints


class Linear:
    """(nodes, entries) affine expressions, each a sum of the same number of terms.

    A single-period model has one node. `columns` and `coefficients` are (nodes, entries, terms), and
    `constant` is (nodes, entries). Operands must have the same shape; plain arrays broadcast.
    """

    __slots__ = ("coefficients", "columns", "constant")
    __array_ufunc__ = None  # so that array * Linear reaches __rmul__

    def __init__(self, columns: Ints, coefficients: Floats, constant: Floats) -> None:
        self.columns, self.coefficients, self.constant = columns, coefficients, constant

    @classmethod
    def variables(cls, columns: Ints) -> "Linear":
        return cls(columns[..., None], np.ones((*columns.shape, 1)), np.zeros(columns.shape))

    @classmethod
    def given(cls, values: Floats) -> "Linear":
        """Constants, from (entries,) or (nodes, entries)."""
        constant = np.atleast_2d(values)
        return cls(np.zeros((*constant.shape, 0), dtype=np.intp), np.zeros((*constant.shape, 0)), constant)

    @classmethod
    def stacked(cls, *parts: "Linear") -> "Linear":
        """The parts' entries, one after another."""
        constant = np.concatenate([part.constant for part in parts], axis=1)
        shape = (*constant.shape, max(part.columns.shape[2] for part in parts))
        columns, coefficients, start = np.zeros(shape, dtype=np.intp), np.zeros(shape), 0
        for part in parts:
            place = np.s_[:, start : (start := start + part.shape[1]), : part.columns.shape[2]]
            columns[place], coefficients[place] = part.columns, part.coefficients
        return cls(columns, coefficients, constant)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def __add__(self, other: "Linear | Floats | float") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.columns, self.coefficients, self.constant + other)
        return Linear(
            np.concatenate([self.columns, other.columns], axis=2),
            np.concatenate([self.coefficients, other.coefficients], axis=2),
            self.constant + other.constant,
        )

    def __mul__(self, factor: Floats | float) -> "Linear":
        return Linear(self.columns, self.coefficients * np.asarray(factor)[..., None], self.constant * factor)

    __rmul__ = __mul__

    def __neg__(self) -> "Linear":
        return Linear(self.columns, -self.coefficients, -self.constant)

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + -other

    def __getitem__(self, entries: slice | Ints) -> "Linear":
        return Linear(self.columns[:, entries], self.coefficients[:, entries], self.constant[:, entries])

    def at(self, nodes: slice | Ints) -> "Linear":
        """Some nodes' expressions; with a stage's `parent`, each child's parent's."""
        return Linear(self.columns[nodes], self.coefficients[nodes], self.constant[nodes])

    def mixed(self, matrix: Floats) -> "Linear":
        """`matrix` (rows, entries) times each node's entries."""
        nodes, entries, terms = self.columns.shape
        columns = self.columns.reshape(nodes, 1, entries * terms).repeat(len(matrix), axis=1)
        coefficients = self.coefficients[:, None] * matrix[None, :, :, None]
        return Linear(columns, coefficients.reshape(columns.shape), self.constant @ matrix.T)

    def scattered(self, places: Ints, count: int) -> "Linear":
        """`count` entries, with these ones at `places` and zeros elsewhere."""
        source = np.full(count, len(places))
        source[places] = np.arange(len(places))
        return Linear.stacked(self, Linear.given(np.zeros((self.shape[0], 1))))[source]

    def total(self) -> "Linear":
        """The sum of each node's entries."""
        shape = (len(self.columns), 1, self.columns[0].size)
        constant = self.constant.sum(axis=1, keepdims=True)
        return Linear(self.columns.reshape(shape), self.coefficients.reshape(shape), constant)

    def value(self, x: Floats) -> Floats:
        return (x[self.columns] * self.coefficients).sum(axis=2) + self.constant

    def substituted(self, parameters: Floats) -> "Linear":
        """With these values in place of a Builder's parameters, whose columns count down from -1."""
        given = self.columns < 0
        terms = (self.coefficients * given * parameters[~self.columns * given]).sum(axis=2)
        return Linear(self.columns * ~given, self.coefficients * ~given, self.constant + terms)

    def triplets(self) -> tuple[Ints, Ints, Floats]:
        """Rows (node by node), columns and values of the nonzero terms. A position may repeat."""
        flat = self.coefficients.ravel()
        used = flat.nonzero()[0]
        return used // max(1, self.columns.shape[2]), self.columns.ravel()[used], flat[used]

    def vector(self, size: int) -> Floats:
        """The gradient of the sum of all entries of all nodes."""
        return np.bincount(self.columns.ravel(), self.coefficients.ravel(), size).astype(float)
