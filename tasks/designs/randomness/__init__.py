"""Random numbers and permutations that can be evaluated at any index, with no state.

Stored designs are made from these values: a change to any of them needs a new design version.
"""
