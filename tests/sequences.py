"""Drives each writing command through random mishaps: `python -m tests.sequences 0-299`.

Each seed takes one command and a sequence of steps. After each step, every file must be the last good one or what
a clean run makes, and the user's files must be untouched. Commands run in forks of this process, to be quick.
"""

import contextlib
import errno
import hashlib
import itertools
import json
import multiprocessing
import os
import random
import resource
import shutil
import signal
import sys
import tempfile
import traceback
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import h5py

from sarproc.cli import main
from tests.readers.test_copernicus import land_m, make_mirror
from tests.support import SMALL, cli, make, process, raster

STEPS = 7
MISHAPS = ("none", "interrupt", "kill", "kill", "file limit", "full disk", "second command")
CHANGES = ("none", "input", "input", "input", "user's file", "user's file gone", "move", "emptied")
FILE_EVENTS = ("os.rename", "os.remove", "os.link", "os.mkdir", "os.rmdir")
PASS = {"format": "ers", "lines": 1400, "samples": 1000, "orbit": {"over": [9.0, 48.0]}, "ground": {"height_m": 400}}
CONFIG = """
input: {{path: a}}
geocoding: {{dem: tiles, dem_datum: 0, bounds_deg: [8.995, 47.997, 9.005, 48.003], spacing_m: {}}}
doppler: {{centroid_hz: 0}}
processing: {{threads: 1}}
"""


@dataclass(frozen=True)
class Command:
    words: str  # Those of `c` are left out while it is absent.
    inputs: dict[str, tuple]  # The versions of each, among the stock. None means that it is absent.
    in_the_way: tuple[str, ...]


OF_PASSES = {
    "a": ("a1", "a2"),
    "my.yaml": ("fine.yaml", "coarse.yaml"),
    "tiles/z.tif": ("level.tif",),
    "tiles/a.tif": (None, "higher.tif"),
}
OF_MANY = OF_PASSES | {"b": ("b1", "b2"), "c": (None, "c1")}
COMMANDS = {
    "run": Command("run my.yaml -o out", OF_PASSES, ("notes.txt", "mask.tif.bak")),
    "batch": Command("batch my.yaml a b c -o out", OF_MANY, ("index.html", "summary.json", "c/image.tif", "a/notes")),
    "stack": Command("stack my.yaml a b c -o out", OF_MANY, ("gslc/19970308.tif", "index.html", "stack.json")),
    "dem": Command("dem --bounds 8.5 47.5 9.5 48 --source m -o out/dem.tif", {"m": ("m1", "m2", None)}, ("dem.tif",)),
    "export": Command("export p --format gmtsar -o out", {"p": ("p1", "p2", None)}, ("p.SLC", "p.PRM", "notes")),
    "assess": Command(
        "assess p --targets t.csv --plot out/p.png", {"p": ("p1", "p2"), "t.csv": ("t.csv",)}, ("p.png",)
    ),
    "decode": Command("decode t.bin -o out", {"t.bin": ("t1.bin", "t2.bin", None)}, ("t_000.dat", "notes")),
    "simulate": Command("simulate s.yaml -o out", {"s.yaml": ("s1.yaml", "s2.yaml")}, ("dem.tif", "notes")),
}


def make_stock(stock):
    for name, month, count in (("a1", 1, 3000), ("a2", 1, 2900), ("b1", 2, 3000), ("b2", 2, 2900), ("c1", 3, 3000)):
        repeat = {"baseline_m": [0, 10 * month, 0]} if month > 1 else None
        own = {"start_time": f"1997-0{month}-08T09:47:12Z", "scatterers": {"side_m": 800, "count": count}}
        make(stock / name, PASS | own, repeat_pass=repeat)
    for name, spacing_m in (("fine", 20), ("coarse", 40)):
        (stock / f"{name}.yaml").write_text(CONFIG.format(spacing_m))
    raster(stock / "level.tif", lambda x, y: 400, size=60, step=0.01)
    raster(stock / "higher.tif", lambda x, y: 430, size=62, step=0.01)
    small = make(stock / "small", SMALL, lines=1500, samples=1000, targets=[{"line": 750, "sample": 150}])
    shutil.copy(small.with_name("targets.csv"), stock / "t.csv")
    telemetry = {"lines": 70, "noise": 4, "telemetry": {"bit_error_rate": 0}}
    for number, window in ((1, "hamming"), (2, "none")):
        process(small, stock / f"p{number}", {"azimuth_compression.window": window})
        make_mirror(stock / f"m{number}", [(8, 47)], [(8, 47), (9, 47)][:number], land_m)
        shutil.copy(make(stock / "t", telemetry, seed=number).with_name("telemetry.bin"), stock / f"t{number}.bin")
        shutil.rmtree(stock / "t")
        scene = {"format": ("ers", "nisar")[number - 1], "lines": 80, "samples": 1500, "noise": number}
        (stock / f"s{number}.yaml").write_text(json.dumps(scene))
    with contextlib.chdir(stock):  # What the commands import and compile is then inherited by each fork.
        keys = {"input.path": "a1", "geocoding.dem": "level.tif", "geocoding.complex": True}
        first = process(stock / "fine.yaml", stock / "first", keys)
        process(stock / "fine.yaml", stock / "second", keys | {"input.path": "b1", "geocoding.reference": first.path})
        cli("assess", "p1", "--targets", "t.csv", "--plot", "warm.png")


def fingerprint(path):
    """What must agree with a clean run's file. Reports hold times and paths, so they need only be whole."""
    if not path.stat().st_size:
        return "empty"
    if path.name == "slc.h5":
        with h5py.File(path, "r", locking=False) as file:
            return hashlib.sha256(file["slc"][()].tobytes()).hexdigest()
    data = path.read_bytes()
    ending = {".json": b"}\n", ".geojson": b"}\n", ".html": b"</html>\n", ".yaml": b"\n", ".csv": b"\n"}
    return "whole" if data.endswith(ending.get(path.suffix, ())) else hashlib.sha256(data).hexdigest()


def files_in(folder):
    names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {str(name): fingerprint(folder / name) for name in names if not any(part[0] == "." for part in name.parts)}


def start(words, folder, mishap="none", when=0):
    """Fork a command. The mishap strikes at the `when`th thing that it or its jobs do to a file."""
    events = multiprocessing.RawValue("i", 0)
    log = tempfile.TemporaryFile("w+")  # noqa: SIM115
    sys.stdout.flush()
    if pid := os.fork():
        return pid, log, events
    os.setsid()
    os.chdir(folder)
    for stream in (1, 2):
        os.dup2(os.open(f"/proc/self/fd/{log.fileno()}", os.O_WRONLY | os.O_APPEND), stream)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    forking = multiprocessing.get_context("fork")
    multiprocessing.get_context = lambda method: forking

    def strike(event, arguments):
        is_own = event in FILE_EVENTS and not str(arguments[0]).endswith("absent")
        if not is_own or not (str(arguments[0]).startswith(str(folder)) or not os.path.isabs(arguments[0])):  # noqa: PTH117
            return
        events.value += 1
        if events.value == when and mishap in ("kill", "interrupt"):
            os.killpg(0, signal.SIGKILL if mishap == "kill" else signal.SIGINT)
        if events.value == when and mishap == "second command":
            os.killpg(0, signal.SIGSTOP)
        if events.value == when and mishap == "full disk" and event not in ("os.remove", "os.rmdir"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), arguments[0])

    if mishap == "file limit":
        resource.setrlimit(resource.RLIMIT_FSIZE, (when, when))
    sys.addaudithook(strike)
    sys.argv = ["sarproc", *words]
    status = 99
    try:
        main()
    except SystemExit as end:
        status = end.code
    except KeyboardInterrupt:
        status = 130
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        os._exit(status or 0)


def finish(pid, log, events):
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    with log:
        return status, log.read(), events.value


class Sequence:
    def __init__(self, seed, stock, root, cleans):
        self.random = random.Random(seed)
        self.name = list(COMMANDS)[seed % len(COMMANDS)]
        self.command = COMMANDS[self.name]
        self.stock, self.root, self.cleans = stock, root, cleans
        self.folder = root / "project"
        self.state = {name: versions[0] for name, versions in self.command.inputs.items()}
        self.lay_out(self.folder, self.state)
        self.allowed = {}  # The fingerprints that each file may have.
        self.users = {}
        self.story = []
        self.was_cut_short = False

    def lay_out(self, folder, state):
        for name, version in state.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
            if version:
                (shutil.copytree if (self.stock / version).is_dir() else shutil.copy)(self.stock / version, path)

    def words(self, state):
        return [word for word in self.command.words.split() if word != "c" or state["c"]]

    def clean(self, state):
        """The files that the command makes of these inputs in an empty folder, and how often it touches a file."""
        key = self.name, *state.values()
        if key not in self.cleans:
            folder = self.root / "clean"
            self.lay_out(folder, state)
            status, log, events = finish(*start(self.words(state), folder))
            assert (status == 0) == all(state[name] for name in state if name not in ("c", "tiles/a.tif")), log
            self.cleans[key] = files_in(folder / "out"), events
            shutil.rmtree(folder)
        return self.cleans[key]

    def change(self, kind):
        out = self.folder / "out"
        if kind == "input":
            name = self.random.choice(list(self.state))
            self.state[name] = self.random.choice(self.command.inputs[name])
            self.lay_out(self.folder, {name: self.state[name]})
        elif kind == "user's file" and not (out / (name := self.random.choice(self.command.in_the_way))).exists():
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (out / name).write_text("the user's own")
            self.users[name] = fingerprint(out / name)
        elif kind == "user's file gone":
            while self.users:
                (out / self.users.popitem()[0]).unlink()
        elif kind == "move":
            self.folder = self.folder.rename(self.root / f"moved-{len(self.story)}")
        elif kind == "emptied" and self.name in ("batch", "stack") and not self.was_cut_short:
            for path in sorted(out.glob("[ab]/image.tif")) + sorted(out.glob("passes/*0108/gslc.tif")):
                os.truncate(path, 0)
            self.allowed = {name: {one} for name, one in files_in(out).items()}

    def step(self):
        change, mishap = self.random.choice(CHANGES), self.random.choice(MISHAPS)
        self.change(change)
        out = self.folder / "out"
        clean, events = self.clean(self.state)
        before = files_in(out)
        when = (
            self.random.randint(1, events + 8) if mishap != "file limit" else int(10 ** self.random.uniform(3.5, 6.5))
        )
        overwrite = self.random.random() < 0.7
        words = self.words(self.state) + ["--overwrite"] * overwrite
        self.story.append(f"{change} {list(self.state.values())} {list(self.users)}; {mishap} at {when}; {words}")
        ends = self.run(words, mishap, when)
        self.story[-1] += f" -> {[end[0] for end in ends]} {ends[0][1][-400:]!r}"

        after = files_in(out)
        for name, one in clean.items():
            self.allowed.setdefault(name, set()).add(one)
        for status, log, _ in ends:
            assert status in (0, 1, 2, 130, -signal.SIGKILL), log
            assert "Traceback" not in log and "internal error" not in log, log
        assert {name: after.get(name) for name in self.users} == self.users, "a user's file was touched"
        ours = {name: one for name, one in after.items() if name not in self.users}
        for name, one in ours.items():
            assert one in self.allowed.get(name, ()) or one == "whole", f"{name} is neither the last good file nor new"
        self.was_cut_short = any(out.rglob(".plan.json"))
        if not self.was_cut_short:
            self.check_nothing_lost(before, after, clean)
        if mishap == "none" and overwrite and clean and not self.users:
            assert ends[0][0] == 0, "nothing was in the way"
        if ends[0][0] == 0:
            assert {name: after.get(name) for name in clean.keys() - self.users} == {
                name: clean[name] for name in clean.keys() - self.users
            }, "it succeeded with files that are stale or missing"
            self.allowed |= {name: {clean[name]} for name in clean.keys() - self.users}
        return mishap, ends[0][0]

    def run(self, words, mishap, when):
        first = start(words, self.folder, mishap, when)
        if (
            mishap != "second command"
            or os.waitid(os.P_PID, first[0], os.WEXITED | os.WSTOPPED | os.WNOWAIT).si_code != os.CLD_STOPPED
        ):
            return [finish(*first)]
        second = start(words, self.folder)
        if self.name != "batch":  # A second batch waits for the first.
            os.waitid(os.P_PID, second[0], os.WEXITED | os.WNOWAIT)
        os.killpg(first[0], signal.SIGCONT)
        return [finish(*first), finish(*second)]

    def check_nothing_lost(self, before, after, clean):
        lost = (before.keys() & clean.keys()) - after.keys()
        if self.name == "stack" and "stack.json" in after and "stack.json" not in self.users:
            passes = json.loads((self.folder / "out/stack.json").read_text())["passes"]
            listed = {one["gslc"] for one in passes if one.get("gslc")}
            assert listed - self.users.keys() == {name for name in after.keys() - self.users if name[:5] == "gslc/"}
            # The maps of passes that were aligned to another first pass must go, and no others.
            lost = {name for name in lost if not name.startswith(("gslc/", "pictures/")) or name == "gslc/19970108.tif"}
            states = (dict(zip(OF_MANY, one, strict=True)) for one in itertools.product(*OF_MANY.values()))
            maps = {(name, after[name]) for name in listed if after.get(name, "empty") != "empty"} - self.users.items()
            known = (self.clean(state)[0].items() for state in states if state["c"])
            assert any(maps <= files for files in known), "gslc/ mixes the maps of two stacks"
        assert not lost, f"{lost} were lost"


def drive(seeds):
    """Return the failures' stories, and how the steps ended."""
    failures, endings, cleans = {}, Counter(), {}
    with tempfile.TemporaryDirectory() as folder:
        stock = Path(folder, "stock")
        make_stock(stock)
        for seed in seeds:
            sequence = Sequence(seed, stock, Path(folder, str(seed)), cleans)
            try:
                endings.update(sequence.step() for _ in range(STEPS))
            except AssertionError as error:
                failures[seed] = "\n  ".join([*sequence.story, str(error)[-1500:] or traceback.format_exc(-1)])
                print(f"seed {seed}, {sequence.name}:\n  {failures[seed]}", flush=True)
            shutil.rmtree(sequence.root)
    return failures, endings


if __name__ == "__main__":
    first, last = map(int, sys.argv[1].split("-"))
    failures, endings = drive(range(first, last + 1))
    print(
        f"{len(failures)} of {last - first + 1} sequences failed. Mishaps and exit statuses: {sorted(endings.items())}"
    )
    sys.exit(bool(failures))
