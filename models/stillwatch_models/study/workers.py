"""Runs tasks on all cores, and shows how far they are."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

Task = TypeVar("Task")
Done = TypeVar("Done")
# Takes what is being done, and gives a function to call with the share that is done.
Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]

# Starting workers takes about this long, so less work than this is done here.
_WORTH_SHARING_S = 3.0


def _unseen(doing: str) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda share: None)


@dataclass(frozen=True)
class Workers:
    """Results never depend on `jobs`, the number of processes. None means one for each core."""

    jobs: int | None = 1
    progress: Progress = _unseen

    def map(
        self,
        doing: str,
        function: Callable[[Task], Done],
        tasks: Sequence[Task],
        *,
        parallel: bool = True,
    ) -> list[Done]:
        """Return the result of each task, in order. `function` may be a closure."""
        done: list[Done] = []
        with self.progress(doing) as show:
            for result in self._results(function, tasks) if parallel else map(function, tasks):
                done.append(result)
                show(len(done) / len(tasks))
        return done

    def _results(self, function: Callable[[Task], Done], tasks: Sequence[Task]) -> Iterator[Done]:
        started_s = time.monotonic()
        for done, task in enumerate(tasks):
            left = len(tasks) - done
            expected_s = (time.monotonic() - started_s) / done * left if done else 0
            if self.jobs != 1 and left > 1 and expected_s > _WORTH_SHARING_S:
                yield from self._shared(function, tasks[done:])
                return
            yield function(task)

    def _shared(self, function: Callable[[Task], Done], tasks: Sequence[Task]) -> Iterator[Done]:
        from joblib import Parallel, delayed, parallel_config

        with parallel_config("loky", inner_max_num_threads=1):
            # Without `max_nbytes=None`, large arrays would pass through a shared temporary folder.
            run = Parallel(self.jobs or -1, return_as="generator", max_nbytes=None)
            yield from run(delayed(function)(task) for task in tasks)
