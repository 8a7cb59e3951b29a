"""The loop of `rsrt watch`."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from rsrt.runtime.results.result import Result
from rsrt.runtime.results.writers import check_target
from rsrt.runtime.service.watch.inbox import Arrival, Inbox
from rsrt.runtime.service.watch.ledger import Ledger, Record
from rsrt.runtime.service.watch.writers import State
from rsrt.utils.errors import (
    AreaMissed,
    EngineError,
    OutputError,
    RsrtError,
    SceneError,
    UsageError,
    one_line,
)

POLL = 0.25  # seconds
MAY_BE_UNFINISHED = (
    "it may be half written, which cannot be told of this file; it is done again if it changes"
)
log = logging.getLogger("rsrt")


@dataclass(frozen=True)
class Watcher:
    inbox: Path
    out: Path
    format: str
    detect: Callable[[Path], Result]
    stopping: Callable[[], bool]
    max_bytes: int | None = None
    settle: float = 2.0
    once: bool = False  # stop when nothing is left to do
    settings: str = ""  # a result that was made with others is made again
    _tried: set[str] = field(default_factory=set)  # the scenes that this run has searched

    def run(self) -> Iterator[dict[str, Any]]:
        """Each scene's log entry, as soon as its result is in place."""
        if self.out.resolve() == self.inbox.resolve():
            raise UsageError(f"{self.out} is the inbox itself; give --out another folder")
        with closing(Inbox(self.inbox, self.settle, self.out)) as inbox:
            yield from self._serve(inbox)

    def _serve(self, inbox: Inbox) -> Iterator[dict[str, Any]]:
        inbox.look()  # a wrong inbox should fail before anything is written
        with closing(Ledger(self.out, self.format)) as ledger:
            yield from (record.entry for record in ledger.recover())
            for record in [own for own in ledger.records.values() if not own.settings]:
                self._commit(ledger, replace(record, settings=self.settings))  # an older rsrt's
            while not self.stopping():
                began = time.monotonic()
                due = {a: settled for a, settled in inbox.look().items() if self._is_due(a, ledger)}
                if self.once and not due:
                    return
                pause = max(POLL, 10 * (time.monotonic() - began))  # a huge inbox is slow to list
                # A scene that may have brought the last watcher down must not hold up the rest.
                for arrival in sorted(due, key=lambda a: ledger.last_attempt(a.scene)):
                    state = inbox.state(arrival) if due[arrival] else State.OPEN
                    ready = due[arrival] and not self.stopping() and state is not State.OPEN
                    if ready and (entry := self._handle(arrival, state, ledger)):
                        yield entry
                time.sleep(pause)

    def _is_due(self, arrival: Arrival, ledger: Ledger) -> bool:
        known = ledger.records.get(arrival.scene.name)
        return known is None or known.stamp != arrival.stamp or self._is_stale(known)

    def _is_stale(self, known: Record) -> bool:
        """One that a deadline cut short gets another try at each start."""
        return known.settings != self.settings or (
            known.cut_short and known.scene not in self._tried
        )

    def _handle(self, arrival: Arrival, state: State, ledger: Ledger) -> dict[str, Any] | None:
        scene, began = arrival.scene, time.monotonic()
        known, digest = ledger.records.get(scene.name), arrival.digest()
        same = known and digest and known.digest == digest and not self._is_stale(known)
        if known and same and known.entry.get("status") == "done":
            self._commit(ledger, replace(known, stamp=arrival.stamp))  # only touched or moved
            return None
        with suppress(OutputError):  # a full disk is met again, and reported, below
            ledger.begin(scene)
        name = ledger.result_name(scene)
        content, outcome = self._attempt(scene, state, self.out / name)
        if not arrival.is_unchanged():
            return None
        entry = {
            "time": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "scene": str(scene),
            **outcome,
            "seconds": round(time.monotonic() - began, 3),
        }
        self._tried.add(scene.name)
        facts = arrival.stamp, digest, name, entry, self.settings, bool(outcome.get("unreached"))
        record = Record(scene.name, self.format, *facts)
        return entry if self._commit(ledger, record, content) else None

    def _attempt(
        self, scene: Path, state: State, target: Path
    ) -> tuple[bytes | None, dict[str, Any]]:
        try:
            if target.is_dir():
                raise SceneError(f"{scene}: its result {target} would replace a folder")
            check_target(self.format, target)
            result = self.detect(scene)
            result.warnings += [MAY_BE_UNFINISHED] if state is State.DOUBTFUL else []
            content = result.to_bytes(self.format, max_bytes=self.max_bytes)
        except (EngineError, UsageError):  # these would fail every scene
            raise
        except AreaMissed as error:
            return None, {"status": "outside", "reason": str(error)}
        except Exception as error:  # whatever one scene does, the station goes on
            known = isinstance(error, RsrtError)
            reason = str(error) if known else f"{scene}: {type(error).__name__}: {one_line(error)}"
            return None, {"status": "failed", "error": reason}
        return content, {
            "status": "done",
            "result": str(target),
            "detections": len(result),
            "sought": list(result.sought),
            "unreached": result.to_dict()["unreached"],
            "warnings": result.warnings,
        }

    def _commit(self, ledger: Ledger, record: Record, content: bytes | None = None) -> bool:
        """Hold on to the result until there is room for it, or until told to stop."""
        warned = False
        while True:
            try:
                ledger.commit(record, content)
                return True
            except OutputError as error:
                if self.once:
                    raise
                if not warned:
                    log.warning("%s; trying again until it works", error)
                if self.stopping():
                    return False
                warned = True
                time.sleep(POLL)
