"""One clearing, timed from its file to its audited result, for `benchmarks.fresh`.

The task has `path` and `options`, and may have `finish_after_s` and a file to `save` the result in.
"""

import math
from pathlib import Path

import orjson

from benchmarks.stopwatch import Stopwatch
from gridclear.clearing import clear, warm_up
from gridclear.errors import GridclearError
from gridclear.formats import read_case
from gridclear.hooks import Hooks


class Capped(Hooks):
    def __init__(self, watch: Stopwatch) -> None:
        self._watch, self._cap_s = watch, watch.task.get("finish_after_s", math.inf)

    def should_finish(self) -> bool:
        return self._watch.seconds > self._cap_s


def main() -> None:
    warm_up()
    watch = Stopwatch()
    try:
        case = read_case(watch.task["path"])
        read_s = watch.seconds
        result = clear(case, hooks=Capped(watch), **watch.task["options"])
    except GridclearError as error:
        watch.stop(status=error.code, error=str(error)[:2000])
        return
    phases = {"read": read_s} | result["timings"]
    del phases["total"]
    watch.stop(
        **{key: result[key] for key in ("status", "total_cost", "lower_bound", "gap", "reduction")},
        first_schedule_s=read_s + phases.pop("first_schedule"),
        phases=phases,
    )
    if watch.task.get("save"):
        Path(watch.task["save"]).write_bytes(orjson.dumps(dict(result)))


if __name__ == "__main__":
    main()
