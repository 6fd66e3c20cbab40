"""Many recordings on every core, with their results in the order in which they were named."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

from dsp.errors import InputError
from firmware_bridge.errors import SourceError
from firmware_bridge.files.reader import printable
from gaitbelt.offline.job import Job, Options, new_engine
from gaitbelt.offline.output import Output, write_results
from gaitbelt.offline.progress import ProgressBar

_MAIN = "main"

_done: Any = None  # in a worker: each file's progress, and last a flag that says stop


def analyze_many(paths: Sequence[Path], options: Options, output: Output) -> list[str]:
    """Returns why each file that failed did. The others' results are written all the same."""
    # Compiled or loaded once here, the kernels are inherited by every worker.
    new_engine(options.engine)
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    done = context.RawArray("d", len(paths) + 1)
    files = {_MAIN: output.main, **output.rows}
    failures = []
    with (
        tempfile.TemporaryDirectory(prefix="gaitbelt-") as folder,
        ProcessPoolExecutor(min(_cores(), len(paths)), context, _start_worker, (done,)) as pool,
        ProgressBar() as bar,
    ):
        spools = [{key: Path(folder, f"{i}.{key}") for key in files} for i in range(len(paths))]
        futures = [
            pool.submit(_analyze_one, index, path, options, output.as_json, spools[index])
            for index, path in enumerate(paths)
        ]
        try:
            for future, spool in zip(futures, spools, strict=True):
                while not wait([future], timeout=0.2).done:
                    bar.update(sum(done) / len(paths))
                bar.clear()
                if failure := future.result():
                    failures.append(failure)
                else:
                    _hand_on(spool, files)
        except BrokenExecutor:
            raise InputError("a worker was ended, perhaps for lack of memory") from None
        finally:
            done[-1] = 1
            pool.shutdown(cancel_futures=True)
    return failures


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _hand_on(spool: dict[str, Path], files: dict[str, TextIO]) -> None:
    for key, path in spool.items():
        with path.open(encoding="utf-8", newline="") as results:
            shutil.copyfileobj(results, files[key])
        path.unlink()
    files[_MAIN].flush()


def _start_worker(done: Any) -> None:
    global _done
    _done = done
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _analyze_one(
    index: int, path: Path, options: Options, as_json: bool, spool: dict[str, Path]
) -> str | None:
    def on_progress(share: float) -> None:
        _done[index] = share
        if _done[-1]:
            raise CancelledError

    try:
        with ExitStack() as stack:
            files: dict[str, TextIO] = {
                key: stack.enter_context(where.open("w", encoding="utf-8", newline=""))
                for key, where in spool.items()
            }
            output = Output(files.pop(_MAIN), files, as_json, one_of_many=True)
            if table := write_results(Job(path, options), output, on_progress):
                output.main.write(f"{table}\n\n")
    except SourceError as error:
        return str(error)
    except InputError as error:
        return printable(f"{path}: {error}")
    except OSError as error:
        return printable(f"{path}: {error.strerror}")
    finally:
        _done[index] = 1
    return None
