"""Running the scenes of `rsrt infer`, and telling the user how each fared."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from threading import Event

import typer

from rsrt.cli.console import fail, progress_bar, say, stream, warn
from rsrt.cli.summary import in_one_line, show_result
from rsrt.runtime.io.source import SceneSource, as_mosaics
from rsrt.runtime.pipeline.journal import Journal
from rsrt.runtime.pipeline.model_search import Progress
from rsrt.runtime.pipeline.scene_search import Search
from rsrt.runtime.results import writers
from rsrt.runtime.results.result import Result, save_layer
from rsrt.runtime.service.batch import Batch
from rsrt.runtime.service.freshness import Record, settings_key
from rsrt.runtime.service.runner import Runner
from rsrt.utils.errors import AreaMissed, OutputError, SceneError
from rsrt.utils.signals import deferred_interrupt


class _Stopped(Exception):
    """By Ctrl-C or SIGTERM."""


@dataclass
class Job:
    batch: Batch
    runner: Runner
    search: Search
    max_bytes: int | None
    skip_existing: bool
    failed: dict[str, str] = field(default_factory=dict)  # each scene's error
    missed: int = 0
    stop: Event = field(default_factory=Event)

    def run(self, sources: Sequence[SceneSource]) -> None:
        self.runner.ensemble.needed(self.search.classes)  # a wrong class should fail at once
        for note in self.batch.notes:
            warn(note)
        if self.batch.layer:
            self._into_one(sources, self.batch.layer)
        elif any(self.batch.targets.values()):
            self._into_files(sources)
        else:
            self._onto_stdout(sources)
        self._sum_up()

    def _onto_stdout(self, sources: Sequence[SceneSource]) -> None:
        format = self.batch.format
        for n, (_, result) in enumerate(self._results(sources)):
            if format is None:
                show_result(result)
                continue
            data = result.to_bytes(format, max_bytes=self.max_bytes)
            stream(data.partition(b"\n")[2] if n and format == "csv" else data)

    def _into_files(self, sources: Sequence[SceneSource]) -> None:
        targets = {
            own.name: Path(target or "")
            for own, target in zip(sources, self.batch.targets.values(), strict=True)
        }
        settings = settings_key(
            self.runner.ensemble.bundles, sources[0], self.search, self.max_bytes
        )
        record = Record(targets[sources[0].name].parent, settings)
        keys = {own.name: record.key(own) for own in sources}
        due = [
            own
            for own in sources
            if not (self.skip_existing and record.is_fresh(targets[own.name], keys[own.name]))
        ]
        if len(due) < len(sources):
            say(f"{len(sources) - len(due)} of {len(sources)} scenes already have a result")
        if len(sources) == 1:
            writers.check_target(self.batch.format, targets[sources[0].name])
        for source, result in self._results(due):
            target = targets[source.name]
            try:
                result.save(target, self.batch.format, max_bytes=self.max_bytes)
            except (SceneError, OutputError) as error:
                self._fail([source], error)
                continue
            if self.batch.folder or self.skip_existing or record.exists():
                record.note(target, "" if result.to_dict()["unreached"] else keys[source.name])
            _note(f"wrote {target}", result)

    def _into_one(self, sources: Sequence[SceneSource], layer: Path) -> None:
        journal, results = Journal(layer.with_name(f".{layer.name}.rsrt-journal")), list[Result]()
        with deferred_interrupt() as self.stop:
            with suppress(_Stopped):
                for _, result in self._results(as_mosaics(sources), journal):
                    results += result._pieces()
                    _note("", result)
            if stopped := self.stop.is_set():
                done = {own.scene for own in results} | set(self.failed)
                left = [own.name for own in sources if own.name not in done]
                say(f"stopped with {len(left)} scenes to do; run it again to go on")
            if results:
                unsearched = dict.fromkeys(left, "the run was stopped") if stopped else {}
                save_layer(results, layer, self.batch.format, failed=self.failed | unsearched)
                _note(f"wrote {layer}")
        if stopped:
            raise typer.Exit(1)
        if not self.skip_existing:
            journal.delete()

    def _results(
        self, sources: Sequence[SceneSource], journal: Journal | None = None
    ) -> Iterator[tuple[SceneSource, Result]]:
        """Of those that do not fail. A mosaic is tried again without a piece that is damaged."""
        for source, detect in self.runner.results(sources, self.search, journal):
            try:
                writers.check_format_suits(self.batch.format, source)
                with progress_bar() as draw:
                    self._check_stop()
                    result = detect(partial(self._progress, draw))
            except AreaMissed as error:
                if len(self.batch.targets) == 1:
                    raise
                warn(error)
                self.missed += len(source.members) or 1
            except SceneError as error:
                damaged = source.blamed_for(error)
                self._fail(damaged, error)
                rest = [own for own in source.members if own not in damaged]
                yield from self._results(as_mosaics(rest), journal) if rest else ()
            else:
                for warning in result.warnings:
                    warn(f"{source.name}: {warning}")
                yield source, result

    def _progress(self, draw: Progress, name: str, done: int, total: int) -> None:
        draw(name, done, total)
        self._check_stop()

    def _check_stop(self) -> None:
        if self.stop.is_set():
            raise _Stopped

    def _fail(self, sources: Sequence[SceneSource], error: Exception) -> None:
        fail(error)
        self.failed |= {own.name: str(error) for own in sources}

    def _sum_up(self) -> None:
        if names := [path.name for path in self.batch.passed_over]:
            count = "1 file was" if len(names) == 1 else f"{len(names)} files were"
            listed = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
            say(f"{count} passed over as no scene: {listed}")
        total = len(self.batch.targets)
        if self.failed and total > 1:
            say(f"{len(self.failed)} of {total} scenes failed: {', '.join(self.failed)}")
        if self.missed == total:
            raise AreaMissed(f"the area of interest misses all {total} scenes")
        if self.failed:
            raise typer.Exit(1)


def _note(line: str, result: Result | None = None) -> None:
    """Only for a terminal, since summing up a result goes through all its detections."""
    if sys.stderr.isatty():
        say("; ".join(filter(None, ["" if result is None else in_one_line(result), line])))
