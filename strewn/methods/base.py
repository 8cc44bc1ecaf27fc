"""What every method offers."""

from typing import ClassVar, Protocol, TypeVar

from strewn.study.study import Study
from strewn.sweeps.runner import Runner

R = TypeVar("R", covariant=True)


class Method(Protocol[R]):
    """A loop over sweeps and batches of points. It keeps nothing: run again, it resumes."""

    name: ClassVar[str]  # of its stores and records

    def run(self, study: Study, runner: Runner) -> R:
        """Its choices must follow from the study and the runner's answers alone."""
