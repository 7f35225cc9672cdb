"""What the Python examples share: a job that several processes do at once."""
import multiprocessing
from collections.abc import Callable

PROCESSES = 6


def in_parallel(job: Callable[[int], int]) -> int:
    """Runs the job in each process, with that one's number, and adds up the results."""
    with multiprocessing.get_context("fork").Pool(PROCESSES) as pool:
        return sum(pool.map(job, range(PROCESSES), chunksize=1))
