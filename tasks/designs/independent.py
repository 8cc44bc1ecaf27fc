"""Plain Monte Carlo."""

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.randomness.counter import Purpose, fractions, stream_keys


class Independent(Cube):
    """Every coordinate is drawn on its own. A run does not depend on how many others there are."""

    independent = extendable = True

    def unit(self, column: int, replicates: range, runs: range) -> Floats:
        keys = stream_keys(self.seed, Purpose.UNIFORM, column, replicates)
        return fractions(keys, runs.start, len(runs), 52)
