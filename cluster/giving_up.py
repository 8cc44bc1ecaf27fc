"""When so many runs fail that going on would be a waste."""

from strewn.cluster.errors import SweepError
from strewn.tasks.runs.failures import VOID, Tally
from strewn.tasks.statistics.proportions import surely_above

# The chance, at one look, of stopping a sweep whose true share of failures is at the limit.
# With the default limit of a half, it takes 17 failures and no success.
_DOUBT = 1e-5


def failure_error(tally: Tally, why: str) -> SweepError:
    reasons = [f"  {failure.count:,} × {failure.reason}" for failure in tally.failures[:5]]
    return SweepError(
        "\n".join(
            [
                f"gave up: {tally.failed:,} of {tally.done:,} runs failed, {why}",
                *reasons,
                f"For example {tally.example().describe()}",
            ]
        )
    )


def check_failures(tally: Tally, total: int, max_failed: float, cases: int = 1) -> None:
    """Raise once the share of failures is above the limit, or clearly going to be.

    With several cases, the first say nothing of the rest, and one that reaches orbit is no fault.
    """
    failed = tally.failed
    if cases > 1:
        failed -= sum(each.count for each in tally.failures if each.status == VOID)
    foreseen = cases == 1 and failed and surely_above(failed, tally.done, max_failed, _DOUBT)
    if foreseen or failed > max_failed * total:
        raise failure_error(tally, f"more than model.max_failed = {max_failed:g} allows")
    if tally.failed == total:
        raise failure_error(tally, "which leaves nothing to summarise")
