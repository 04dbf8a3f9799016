"""Clears a long case window by window, each from the state that the last one kept."""

import hashlib
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any

import numpy as np
import orjson

from gridclear import clearing
from gridclear.case.arrays import Case, Floats
from gridclear.case.build import build_case
from gridclear.case.carry import weighted_sum_mw
from gridclear.case.findings import some
from gridclear.case.spans import Document, Spans
from gridclear.clock import Clock
from gridclear.errors import InfeasibleError, InputError, NoScheduleError
from gridclear.hooks import Hooks, Progress
from gridclear.options import Options
from gridclear.result import Result
from gridclear.sequence.attempts import Scoped, with_guides
from gridclear.sequence.joining import Joined, own_warnings
from gridclear.sequence.levels import Reach, steady_path
from gridclear.sequence.plan import Window
from gridclear.sequence.seams import DeadEnd, Handover, Seams
from gridclear.sequence.series import Series
from gridclear.sequence.shares import Shares

VERSION = 1
Report = Callable[[Progress], None] | None


@dataclass
class _Cleared:
    """A finished window, as it is saved."""

    end: int
    result: dict[str, Any]
    holders: dict[str, str]  # see `Shares.apply`
    notes: list[str] = field(default_factory=list)
    seconds: float = 0.0


def roll(
    case: Case, windows: list[Window], options: Options, hooks: Hooks, progress: Report, path: Floats | None = None
) -> Result:
    """For two or more windows. `path` is the [unit, T] level that storage should have when a window ends."""
    clock, joined = Clock(), Joined(case)
    run = _Run(case, options, hooks, path)
    saved, stamp = iter(hooks.restore_windows()), _stamp(case, options)
    for index, window in enumerate(windows):

        def report(news: Progress, index: int = index) -> None:
            whole = {"elapsed_s": clock.elapsed_s, "periods_done": joined.periods, "periods": case.periods}
            if progress is not None:
                progress(replace(news, **whole, window=index + 1, windows=len(windows)))  # type: ignore[arg-type]

        tag = f"{stamp} {index}"
        if (cleared := _restored(saved, tag)) is not None:
            handover = run.hand_over(window, cleared.result)
        elif index and hooks.should_finish():
            break
        else:
            saved = iter(())
            try:
                cleared, handover = run.clear(window, tag, report)
            except (InfeasibleError, NoScheduleError) as error:
                if index and hooks.should_finish():
                    break
                raise _located(error, index, window) from None
            if index and cleared.result["status"] != "optimal" and hooks.should_finish():
                break
            if type(hooks).save_window is not Hooks.save_window:
                hooks.save_window(index, f"{tag}\n".encode() + zlib.compress(orjson.dumps(cleared), 1))
        run.advance(window, cleared.result, handover)
        joined.add(window._replace(end=cleared.end), cleared.result, cleared.holders, cleared.notes, cleared.seconds)
    warnings, done = run.warnings(), len(joined.windows)
    del run, cleared
    if progress is not None:
        progress(Progress("price", clock.elapsed_s, joined.periods, case.periods, None, None, None, done, len(windows)))
    result = joined.result(options, hooks, warnings, len(windows))
    result["timings"]["total"] = clock.elapsed_s
    return result


class _Run:
    """The state between windows."""

    def __init__(self, case: Case, options: Options, hooks: Hooks, path: Floats | None) -> None:
        self._case, self._options, self._hooks, self._spans = case, options, hooks, Spans(case)
        self._seams, self._shares, self._reach = Seams(self._spans), Shares(case), Reach(case)
        self._path = steady_path(case, self._spans.document.get("storage_units", {})) if path is None else path
        self._handover: Handover | None = None
        self._level, self._accepted = case.storage.initial_level_mwh, dict[str, bool]()
        self._shared, self._held = dict[str, None](), dict[str, None]()

    def clear(self, window: Window, tag: str, report: Report) -> tuple[_Cleared, Handover | None]:
        """A window that would leave a unit in a dead end is cleared again, looking as far ahead as that."""
        clock, notes = Clock(), list[str]()
        while True:
            cleared = self._clear_to(window, tag, report)
            try:
                handover = self.hand_over(window, cleared.result)
            except DeadEnd as dead:
                stuck = some(list(dict.fromkeys(problem.element for problem in dead.problems)))
                if dead.end <= window.end:
                    raise InfeasibleError(f"it leaves no way on for {stuck}: {dead.problems[0].cause}") from None
                notes = [f"It looked further ahead than window_h, as otherwise there was no way on for {stuck}."]
                window = window._replace(end=dead.end)
            else:
                return replace(cleared, notes=cleared.notes + notes, seconds=clock.elapsed_s), handover

    def hand_over(self, window: Window, result: dict[str, Any]) -> Handover | None:
        return self._seams.hand_over(window, result) if window.seam < self._case.periods else None

    def _clear_to(self, window: Window, tag: str, report: Report) -> _Cleared:
        built: dict[bool, tuple[Case, dict[str, str]]] = {}

        def build(strict: bool) -> tuple[Case, dict[str, str]]:
            document = self._document(window, strict)
            holders = self._shares.apply(document["constraints"], window.first, window.end, strict)
            try:
                built[strict] = built.get(strict) or (build_case(document), holders)
            except InputError as error:
                raise InfeasibleError(str(error)) from None
            return built[strict]

        def attempt(strict: bool, seconds: float) -> Result:
            options = dict(self._options) | {"window_h": None, "keep_h": None, "time_limit": seconds}
            case, hooks = (built.get(strict) or build(strict))[0], Scoped(self._hooks, f"{tag} {window.end} {strict}")
            return clearing.clear(case, report, hooks=hooks, **options)

        guided = bool(build(True)[1]) or bool((self._targets(window) > self._reach.least[:, window.end - 1]).any())
        result, strict = with_guides(attempt, guided, window.seam - window.first, self._options.time_limit, self._hooks)
        case, holders = built[strict]
        gave_way = (
            "Storage targets and shares of limits gave way, as there was no schedule, or more was violated, with them."
        )
        return _Cleared(window.end, result, holders, own_warnings(case, result) + [gave_way] * (not strict))

    def _targets(self, window: Window) -> Floats:
        if window.end == self._case.periods:
            return self._reach.least[:, -1]
        return self._reach.toward(self._path[:, window.end - 1], self._level, window.first, window.end)

    def _document(self, window: Window, strict: bool) -> Document:
        document, last = self._spans.cut(window.first, window.end), window.end - 1
        if self._handover is not None:
            self._handover.apply(document)
        for name, accepted in self._accepted.items():
            document["block_orders"][name]["accepted"] = accepted
        least, most = self._targets(window) if strict else self._reach.least[:, last], self._reach.most[:, last]
        for k, unit in enumerate(document["storage_units"].values()):
            unit["initial_level_mwh"] = float(self._level[k])
            unit |= {"final_min_level_mwh": float(least[k]), "final_max_level_mwh": float(most[k])}
        return document

    def advance(self, window: Window, result: dict[str, Any], handover: Handover | None) -> None:
        case, kept, reach = self._case, window.seam - window.first, self._reach
        held = self._targets(window) > reach.least[:, window.end - 1] + 1e-6
        self._held |= dict.fromkeys(case.storage.ids[k] for k in np.flatnonzero(held))
        self._shared |= dict.fromkeys(case.constraints.ids[k] for k in self._shares.straddling(window.end, window.seam))
        level = Series(result).whole("storage_units", "level_mwh", case.storage.ids)[:, kept - 1]
        self._level = level.clip(reach.least[:, window.seam - 1], reach.most[:, window.seam - 1])
        self._handover = handover
        for order in np.flatnonzero(case.block_orders.mw[:, window.first : window.seam].any(1)):
            name = case.block_orders.ids[order]
            self._accepted[name] = result["block_orders"][name]["accepted"]
        for k in self._shares.spanning:
            mw = weighted_sum_mw(self._spans.document["constraints"][case.constraints.ids[k]]["terms"], result)
            np.add.at(
                self._shares.used_mwh, case.constraints.row[k, window.first : window.seam], mw[:kept] * case.step_h
            )

    def warnings(self) -> list[str]:
        found = (
            (self._shared, "Limits that span more than a window were shared out among the windows"),
            (self._held, "Storage was held to a target level at the end of each window, so as not to empty itself"),
        )
        return [f"{text}: {some(list(names))}." for names, text in found if names]


def _stamp(case: Case, options: Options) -> str:
    """Tells a saved window from one of another version, case or plan."""
    digest = hashlib.sha256(options.model_dump_json(exclude={"threads", "time_limit"}).encode())
    for part in filter(is_dataclass, vars(case).values()):
        for value in vars(part).values():
            digest.update(np.ascontiguousarray(value).data if isinstance(value, np.ndarray) else repr(value).encode())
    return f"window {VERSION} {digest.hexdigest()[:16]}"


def _restored(saved: Iterator[bytes], tag: str) -> _Cleared | None:
    head, _, body = next(saved, b"").partition(b"\n")
    try:
        return _Cleared(**orjson.loads(zlib.decompress(body))) if head == tag.encode() else None
    except (zlib.error, ValueError, TypeError):
        return None


def _located(error: InfeasibleError | NoScheduleError, index: int, window: Window) -> Exception:
    where = f"in window {index + 1}, whose period 0 is period {window.first} of the case"
    if isinstance(error, NoScheduleError):
        return NoScheduleError(f"{where}, {error}")
    cause = " It starts from the state that the window before it kept, so a longer window_h may clear it." * bool(index)
    diagnosis = (
        entry | {"period": entry["period"] + window.first, "message": f"{entry['message']} (This is {where}.)"}
        for entry in error.diagnosis
    )
    return InfeasibleError(f"{where}: {str(error).rstrip('.')}.{cause}", diagnosis)
