"""Loading plug-ins into this process, and calling them. Every method is run and timed here.

A plug-in is imported and set up once. Each call gets its own copy of the input and freshly seeded
random generators. What it reads is recorded, and what it leaves behind is undone or reported.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from functools import partial
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

from opp_bench.errors import InputError, UnavailableError
from opp_bench.execution.batch import UNAVAILABLE, Outcome
from opp_bench.execution.workers import processes
from opp_bench.execution.workers.set_up_clock import clock
from opp_bench.execution.workers.tasks import Task
from opp_bench.kernels.threads import thread_limit
from opp_bench.plugins import energy_warnings, registry
from opp_bench.plugins.loading import describe
from opp_bench.plugins.shipping.mirror import Mirror
from opp_bench.plugins.shipping.shipment import Shipment
from opp_bench.support import solve_log
from opp_bench.support.declarations import Declaration, in_package
from opp_bench.tracking import (
    child_processes,
    imports,
    native_loaders,
    numba_cache,
    observer,
    reads,
    session,
)
from opp_bench.tracking.leftovers import Leftovers, library_settings_kept, seeded
from opp_bench.tracking.module_state import ModuleState, state_name
from opp_bench.tracking.origins import claim, is_library
from opp_bench.tracking.reads import Reads

_execute_module = SourceFileLoader.exec_module
_for_life = ExitStack()


def failure(error: BaseException) -> Outcome:
    """Return the outcome of a trial that raised `error`."""
    if isinstance(error, UnavailableError):
        return Outcome(status=f"{UNAVAILABLE}: {error}")
    return Outcome(status=f"failed: {error if isinstance(error, InputError) else describe(error)}")


def attempt(function: Callable[[], object]) -> Outcome:
    """Call `function`, and return its result and its time, or the reason why it failed."""
    try:
        with seeded():
            start = clock.now()
            return Outcome(result=function(), seconds=clock.now() - start)
    except BaseException as error:  # SystemExit too
        return failure(error)


def install_hooks(scratch: Path) -> None:
    """Observe imports, files, child processes and warnings for the rest of this process's life."""
    numba_cache.share_between_trials(scratch / "kernels")
    native_loaders.watch_imported()
    for hooks in (imports.import_hooks(), child_processes.followed(), observer.watching()):
        _for_life.enter_context(hooks)
    # If each trial put the hook in place, that would count as a change to the module `warnings`.
    _for_life.enter_context(energy_warnings.hooked())


class Host:
    """The plug-ins that this process has loaded.

    Args:
        shipment: The plug-ins, as the client has sent them.
        mirror: Where the client's files are on this machine.
        scratch: A folder for temporary files.
        is_shared: Whether this is the worker's own process, which takes self-contained files only.
    """

    def __init__(self, shipment: Shipment, mirror: Mirror, scratch: Path, is_shared: bool) -> None:
        self._shipment, self._mirror, self._is_shared = shipment, mirror, is_shared
        self._opened: dict[str, tuple[Declaration, Reads]] = {}
        self._leftovers: dict[str, Leftovers] = {}
        self._unloadable: dict[str, Outcome] = {}
        self._current: Leftovers | None = None
        self._has_refused = False
        self._import_depth, self._imported = 0, list[tuple[ModuleState | None, ModuleType]]()
        mirror.enter(shipment)
        imports.begin({mirror.path(path): code for path, code in shipment.sources.items()})
        for path in shipment.claimed:
            claim(Path(mirror.path(path)))
        observer.report_to(str(scratch / f"reads-{os.getpid()}"))
        registry.redirect(self._called)
        SourceFileLoader.exec_module = lambda *each: self._import(*each)  # type: ignore[method-assign]

    def _import(self, loader: SourceFileLoader, module: ModuleType) -> None:
        """Run a module's code. This is not timed, and its effects are not taken for a trial's."""
        with clock.running(), self._current.importing() if self._current else nullcontext():
            if is_library(loader.path):
                _execute_module(loader, module)
                native_loaders.watch(module)
                if module.__name__ == child_processes.JOBLIB_SPAWN:
                    _for_life.enter_context(child_processes.followed(module))
            else:
                with seeded() if self._current and not self._import_depth else nullcontext():
                    self._import_users(loader, module)

    def _import_users(self, loader: SourceFileLoader, module: ModuleType) -> None:
        """Run one of the user's modules, and give it the values that the script has set on it."""
        name = state_name(module)
        state = self._shipment.states.get(self._mirror.at_client(name))
        observer.note("state", name, state.digest if state else reads.ABSENT)
        self._import_depth += 1
        try:
            _execute_module(loader, module)
            self._imported.append((state, module))
            # This waits for the outermost import, since modules fill each other's tables.
            finished = []
            while self._import_depth == 1 and self._imported:
                state, each = self._imported.pop(0)
                finished.append(each)
                if state:
                    state.apply(each, self._mirror.prefix)
            for each in finished:
                if self._current and sys.modules.get(each.__name__) is each:
                    self._current.add(vars(each))
        finally:
            self._import_depth -= 1

    def _open(self, key: str) -> Declaration:
        """Return the plug-in, loaded and set up, and note what that has read."""
        parcel = self._shipment.parcels[key]
        if self._is_shared and not parcel.is_self_contained:
            self._has_refused = True
            raise InputError(f"{key} needs a process of its own")
        found, read = self._opened.get(key, (None, {}))
        if found is None or (found.space and not found.space.has_its_variables()):
            with clock.running(), seeded(), observer.recording() as read:
                found = parcel.open(self._mirror.path)
                with energy_warnings.collected() as warned:
                    found.set_up()
                found.warnings.extend(warned.values())
            self._opened[key] = found, read
        for (kind, name), value in read.items():
            observer.note(kind, name, value)
        return found

    def _called(self, key: str) -> Declaration:
        """Return a plug-in that the running one asks for, as `ob.restore` does for a method."""
        parcel = self._shipment.parcels.get(key)
        observer.note("method", key, parcel.identity if parcel else reads.ABSENT)
        if parcel is None:
            if key in in_package:  # the user has not replaced it
                return in_package[key]
            raise InputError(registry.unknown(key, [*in_package, *self._shipment.parcels]))
        found = self._open(key)
        if self._current:
            self._remember(found, self._current)
        return found

    def _remember(self, declaration: Declaration, leftovers: Leftovers) -> None:
        with clock.running(), observer.paused():
            for namespace in declaration.namespaces:
                leftovers.add(namespace)

    def _start(self, key: str, pickled_input: bytes) -> tuple[Declaration, object]:
        """Return the plug-in and a new copy of its input, and remember the state before a trial."""
        declaration = self._open(key)
        if key not in self._leftovers:
            if declaration.space:
                _for_life.enter_context(declaration.space.entered())
            elif declaration.plug_in is None:
                sys.path += map(self._mirror.path, self._shipment.folders)
            self._leftovers[key] = Leftovers()
            self._remember(declaration, self._leftovers[key])
            with observer.paused():
                for module in session.imported_by_user():
                    self._leftovers[key].add(vars(module))
        self._current = self._leftovers[key]
        return declaration, pickle.loads(pickled_input)

    def call(self, key: str, task: Task, pickled_input: bytes) -> Outcome | None:
        """Return the outcome of `task` for one plug-in; None if that needs a process of its own.

        If the outcome names a `leftover`, the plug-in's next trial needs a new process.
        """
        if key in self._unloadable:
            return self._unloadable[key]
        self._has_refused = False
        with observer.recording() as read:
            outcome = attempt(partial(self._start, key, pickled_input))
            if arguments := outcome.result:
                with (
                    observer.forgetting_writes(),
                    library_settings_kept(),
                    # Only a method's warnings are stored, so any others are shown here.
                    energy_warnings.collected(show=arguments[0].kind != "method") as warned,
                    solve_log.logged() as solves,
                ):
                    outcome = attempt(partial(task, *arguments))
                is_convex = all(solves) if solves else None
                outcome = outcome._replace(warnings=tuple(warned.values()), is_convex=is_convex)
            observer.collect_from_children()
        processes.flush_output()
        leftovers, self._current, leftover = self._current, None, ""
        if leftovers:
            with clock.running() if not self._is_shared else nullcontext():
                leftovers.undo()
                leftover = leftovers.find()
        if leftover:
            self._opened.clear()
            self._leftovers.clear()
        if self._has_refused:
            return None
        outcome = outcome._replace(reads={key: read}, leftover=leftover)
        return outcome if leftovers else self._unloadable.setdefault(key, outcome)


def serve(channel: processes.Channel, is_forked: bool = False) -> None:
    """Run one plug-in in this process, and answer each call until None is received."""
    clock.report_to(channel)
    shipment, mirror, scratch = channel.receive()
    if not is_forked:
        install_hooks(scratch)
    host, pickled_input = Host(shipment, mirror, scratch, is_shared=False), b""
    with thread_limit(1):
        while request := channel.receive():
            key, task, new_input = request
            pickled_input = new_input or pickled_input
            channel.send(False)  # the time limit applies from here
            channel.send(host.call(key, task, pickled_input))
    processes.end()
