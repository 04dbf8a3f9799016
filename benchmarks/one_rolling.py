"""One clearing in rolling windows, timed from its file to its audited result, for `benchmarks.fresh`."""

from benchmarks.stopwatch import Stopwatch
from gridclear import clear
from gridclear.clearing import warm_up


def main() -> None:
    warm_up()
    watch = Stopwatch()
    result = clear(watch.task["path"], **watch.task["options"])
    watch.stop(status=result.status, windows=result["windows"], phases=result["timings"])


if __name__ == "__main__":
    main()
