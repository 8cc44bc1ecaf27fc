"""Ishigami's indices by SALib at 2¹⁸ base points, with its default bootstrap intervals."""

import json

import numpy as np
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample

problem = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[-np.pi, np.pi]] * 3}
a, b, c = sample(problem, 2**18, calc_second_order=False, seed=0).T
y = np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)
found = analyze(problem, y, calc_second_order=False, seed=0)
print(json.dumps([found["S1"].tolist(), found["ST"].tolist()]))
