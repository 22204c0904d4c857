"""Topaloglou, Vladimirou and Zenios (2008), equations (1a) to (1q), transcribed in their own letters."""

import cvxpy as cp
import numpy as np


def least_cvar(parent, chance, P, e, h, b, market, gamma, root_forward, alpha, mu, policy):
    """Arrays have a row a node, the root first. Currency 0 is the base; `market` is each asset's currency.

    `chance` is conditional, `P` are local prices, `e` exchange rates, `h` cash, and `b` units held.
    """
    nodes, foreign = range(len(parent)), range(1, e.shape[1])
    S = [[m for m in nodes[1:] if parent[m] == n] for n in nodes]
    inner, leaves = [n for n in nodes if S[n]], [n for n in nodes if not S[n]]
    p = np.ones(len(parent))
    for n in nodes[1:]:
        p[n] = p[parent[n]] * chance[n]
    I = [np.flatnonzero(market == c) for c in range(e.shape[1])]  # noqa: E741
    phi = {n: sum(chance[m] * e[m] for m in S[n]) if n else root_forward for n in inner}
    x, v, w = ({n: cp.Variable(len(b), nonneg=True) for n in inner} for _ in range(3))  # (1l)
    g, q = ({n: {c: cp.Variable(nonneg=True) for c in foreign} for n in inner} for _ in range(2))  # (1o)
    f = {n: {c: cp.Variable() for c in foreign} for n in inner}
    y, z = cp.Variable(len(leaves), nonneg=True), cp.Variable()  # (1k)
    V0 = sum((h[0, c] + b[I[c]] @ P[0, I[c]]) * e[0, c] for c in range(e.shape[1]))

    rules = []
    for n in inner:
        before = w[parent[n]] if n else b
        due = f[parent[n]] if n else dict.fromkeys(foreign, 0)
        rules += [w[n] == before + x[n] - v[n], v[n] <= before]  # (1b), (1c), (1m), (1n)
        sales = [v[n][i] @ (P[n, i] * (1 - gamma)) for i in I]
        purchases = [x[n][i] @ (P[n, i] * (1 + gamma)) for i in I]
        rules.append(  # (1d), (1f)
            h[n, 0] + sales[0] + sum(q[n][c] + due[c] for c in foreign) == purchases[0] + sum(g[n].values())
        )
        for c in foreign:
            delivered = due[c] / phi[parent[n]][c] if n else 0
            rules.append(  # (1e), (1g)
                h[n, c] + sales[c] + g[n][c] / e[n, c] == purchases[c] + q[n][c] / e[n, c] + delivered
            )
            if policy == "current_value":  # (1p) with (3)
                rules.append(f[n][c] <= e[n, c] * (w[n][I[c]] @ P[n, I[c]]))
            elif policy == "expected_value":  # (4), as a mean conditional on the node
                rules.append(f[n][c] <= w[n][I[c]] @ sum(chance[m] * e[m, c] * P[m, I[c]] for m in S[n]))
            elif policy == "none":  # (6)
                rules.append(f[n][c] == 0)

    R = []
    for a in dict.fromkeys(parent[leaves]):
        n = S[a]
        V = h[n, 0] + P[n][:, I[0]] @ w[a][I[0]]  # (2)
        for c in foreign:
            V += f[a][c] + cp.multiply(e[n, c], h[n, c] + P[n][:, I[c]] @ w[a][I[c]] - f[a][c] / phi[a][c])
        R.append(V / V0 - 1)  # (1h)
    R = cp.hstack(R)
    rules.append(y >= -R - z)  # (1i), (1j)
    if mu is not None:
        rules.append(p[leaves] @ R >= mu)  # (1q)
    problem = cp.Problem(cp.Minimize(z + p[leaves] @ y / (1 - alpha)), rules)  # (1a)
    problem.solve(solver="HIGHS", dual_feasibility_tolerance=1e-10, primal_feasibility_tolerance=1e-10)
    return problem.value
