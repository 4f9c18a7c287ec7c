"""Ranks as threads, for tests of how work is shared that need no MPI and no new process."""

import pickle
import queue
from concurrent.futures import ThreadPoolExecutor

from hpcalt.parallel.team import Team


class ThreadTeam(Team):
    def __init__(self, rank, size, mail):
        self.rank, self.size, self._mail = rank, size, mail

    def exchange_with(self, outgoing, senders):
        for to, item in outgoing.items():
            self._mail[self.rank, to].put(pickle.dumps(item))
        return {k: pickle.loads(self._mail[k, self.rank].get(timeout=120)) for k in senders}

    def exchange(self, outgoing):
        return list(self.exchange_with(dict(enumerate(outgoing)), range(self.size)).values())

    def share(self, item):
        return self.exchange([item] * self.size)

    def gather(self, item):
        return self.share(item) * self.is_root

    def on_root(self, work):
        return self.share(work() if self.is_root else None)[0]


def on_ranks(size, work):
    """What `work(team)` returns on each rank."""
    mail = {(a, b): queue.Queue() for a in range(size) for b in range(size)}
    with ThreadPoolExecutor(size) as pool:
        return list(pool.map(work, (ThreadTeam(rank, size, mail) for rank in range(size))))
