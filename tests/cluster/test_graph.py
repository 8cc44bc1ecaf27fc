import pytest
from harness import wait_until

from strewn.cluster.graph import Graph
from strewn.tasks.statistics.plans import Sum


@pytest.mark.parametrize("count", [1, 2, 16, 17, 256, 257, 600])
def test_results_merge_in_order(client, count):
    seen = {}
    total = Graph(client).reduce("t", lambda i: Sum([i]), range(count), seen.__setitem__)
    assert total.total == list(range(count))
    assert seen == {i: Sum([i]) for i in range(count)}


def test_the_scheduler_forgets_finished_work(client):
    tasks, sizes = client.cluster.scheduler.tasks, []
    Graph(client, tick=lambda: sizes.append(len(tasks))).reduce("t", Sum, range(2000))
    assert max(sizes) < 700
    wait_until(lambda: not tasks)


def test_a_large_task_is_sent_once(client):
    table = bytes(range(256)) * 1000
    assert Graph(client).each("t", lambda i: table[i], range(20)) == list(range(20))


def test_an_error_surfaces_and_leaves_nothing_queued(client):
    with pytest.raises(ZeroDivisionError):
        Graph(client).reduce("t", lambda i: Sum(1 / (i - 40)), range(5000))
    wait_until(lambda: not client.cluster.scheduler.tasks)
