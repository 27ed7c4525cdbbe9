"""Makes the project's own environment in .env/, and runs a command in it. Needs no package.

The stages are a virtual environment, its packages, the colcon build, and on request Gazebo. Each
leaves a stamp of what it was made from once it has succeeded, and is skipped while that holds.
"""

from __future__ import annotations

import configparser
import contextlib
import fcntl
import hashlib
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENV = ROOT / ".env"
VENV, BUILD, INSTALL, LOG = ENV / "venv", ENV / "build", ENV / "install", ENV / "setup.log"
PYTHON = VENV / "bin" / "python"
NEWEST_PYTHON = (3, 13)  # for which there are ROS wheels
COLCON = ["colcon-core", "colcon-cmake", "colcon-ros", "colcon-bash", "colcon-library-path"]
GAZEBO = "gazebo"  # an extra that pip cannot install
# Each part of Gazebo is a conda environment. Ionic's bindings talk to Harmonic's server, and are
# served where Harmonic's own are not.
GAZEBO_PARTS = {
    "server": ("Gazebo Harmonic (about 1 GB)", ["gz-sim8"]),
    "bindings": ("Gazebo's Python bindings", ["gz-transport14-python", "gz-msgs11-python"]),
}
NETWORK = "Check the network, and pip's proxy and index settings."


class SetupError(Exception):
    """The message names the cause and the mend."""


def say(text: str) -> None:
    print(f"setup: {text}", file=sys.stderr, flush=True)


def step(title: str, command: list[str | Path], mend: str, env: dict[str, str]) -> None:
    """Run a command into the log, showing that it is alive, and leave none of its processes."""
    say(f"{title} ...")
    start = time.monotonic()
    with LOG.open("w") as log:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
            cwd=ENV, env=env, start_new_session=True,
        )  # fmt: skip
    try:
        while process.returncode is None:
            try:
                process.wait(timeout=10)
            except subprocess.TimeoutExpired:
                say(f"  {time.monotonic() - start:3.0f} s  {log_tail(1)[:70]}")
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        raise SetupError(f"{title} failed:\n\n{log_tail(25)}\n\n{mend} The whole log is {LOG}")


def log_tail(count: int) -> str:
    return "\n".join(LOG.read_text(errors="replace").strip().splitlines()[-count:])


def stamp(folder: Path, name: str) -> str:
    path = folder / f"{name}.stamp"
    return path.read_text() if path.exists() else ""


def sourced_ros() -> Path | None:
    """Return the prefix of the ROS installation that the caller has sourced; wheels are not one."""
    for entry in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if Path(entry, "share", "rclpy").is_dir() and not Path(entry, "pyvenv.cfg").exists():
            return Path(entry)
    return None


def check_machine(ros: Path | None) -> None:
    """Say what is missing before anything is downloaded."""
    version = sysconfig.get_python_version()
    if ros:
        if subprocess.run([sys.executable, "-c", "import rclpy"], capture_output=True).returncode:
            raise SetupError(
                f"Python {version} cannot import the rclpy of {ros}. "
                "Name the Python of that ROS, as in PYTHON=/usr/bin/python3"
            )
    elif sys.platform != "linux":
        raise SetupError("the ROS 2 wheels need Linux. `pip install .` gives the rest, with no ROS")
    elif sys.version_info[:2] > NEWEST_PYTHON:
        raise SetupError(
            f"there are no ROS 2 wheels for Python {version}. "
            "Source a ROS 2 installation, or name another Python, as in PYTHON=python3.12"
        )
    needs = {
        "a C compiler": ("gcc", compiler("CC", "cc")),
        "a C++ compiler": ("g++", compiler("CXX", "c++")),
        "Python's headers": (
            "python3-dev",
            Path(sysconfig.get_path("include"), "Python.h").exists(),
        ),
        "Python's ensurepip": ("python3-venv", importlib.util.find_spec("ensurepip")),
    }
    missing = {what: package for what, (package, found) in needs.items() if not found}
    if missing:
        raise SetupError(
            f"this machine lacks {' and '.join(missing)}. "
            f"On Debian or Ubuntu: sudo apt install {' '.join(missing.values())}"
        )


def compiler(variable: str, default: str) -> str | None:
    return shutil.which((os.environ.get(variable) or default).split()[0])


def variables(ros: Path | None) -> dict[str, str]:
    """Return the process environment in which the package is built and run."""
    env = dict(os.environ, VIRTUAL_ENV=str(VENV))
    # The wheels set their library path only while the first is unset. The second would make every
    # node compile scipy and numba afresh, since packages are installed without bytecode.
    for name in ("_ROS_WHEELS_BOOTSTRAP_COMPLETE", "PYTHONDONTWRITEBYTECODE", "PYTHONHOME"):
        env.pop(name, None)
    prepend(env, "PATH", [VENV / "bin"])
    if not ros:
        env.update(ROS_DISTRO="jazzy", ROS_VERSION="2", ROS_PYTHON_VERSION="3")
        prepend(env, "AMENT_PREFIX_PATH", [VENV])
        prepend(env, "CMAKE_PREFIX_PATH", [VENV])
    return env


def prepend(env: dict[str, str], name: str, folders: Iterable[Path]) -> None:
    entries = [*map(str, folders), *env.get(name, "").split(os.pathsep)]
    env[name] = os.pathsep.join(dict.fromkeys(filter(None, entries)))


def make_venv(ros: Path | None) -> None:
    source = f"{ROOT}\n{sys.base_prefix}\n{sysconfig.get_python_version()}\n{ros}"
    if stamp(VENV, "venv") == source and PYTHON.exists():
        return
    check_machine(ros)
    for folder in (VENV, BUILD, INSTALL):
        shutil.rmtree(folder, ignore_errors=True)
    options = ["--system-site-packages"] if ros else []
    step(
        f"making a Python environment in {VENV}",
        [Path(sys.executable).resolve(), "-m", "venv", *options, VENV],
        "Check that the disk has room.",
        variables(ros),
    )
    (VENV / "venv.stamp").write_text(source)


def requirements(extras: list[str], ros: Path | None) -> set[str]:
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg", encoding="utf-8")
    known = config["options.extras_require"]
    extras = [name for name in extras if name != GAZEBO]
    if unknown := [name for name in extras if name not in known]:
        raise SetupError(
            f"there is no extra {unknown[0]}; choose from {', '.join([*known, GAZEBO])}"
        )
    texts = [config["options"]["install_requires"], *(known[name] for name in extras), *COLCON]
    if not ros:
        texts.append((ROOT / "scripts" / "ros-wheels.txt").read_text(encoding="utf-8"))
    lines = "\n".join(texts).splitlines()
    return {line for line in lines if line and not line.startswith("#")}


def install_packages(wanted: set[str], ros: Path | None) -> None:
    installed = set(stamp(VENV, "packages").splitlines())
    if wanted <= installed:
        return
    env = variables(ros)
    pip: list[str | Path] = [PYTHON, "-m", "pip", "install", "--retries", "2", "--prefer-binary"]
    if ros:  # its binary modules were built against the numpy that came with it
        numpy = f"numpy=={ask('import numpy; print(numpy.__version__)', env)}"
        step(f"installing packages on top of {ros}", [*pip, numpy, *sorted(wanted)], NETWORK, env)
    else:
        title = f"installing {'more' if installed else 'ROS 2 Jazzy and other'} packages"
        uv = VENV / "bin" / "uv"
        if not uv.exists():
            step("fetching the installer", [*pip, "uv"], NETWORK, env)
        try:
            step(title, [uv, "pip", "install", *sorted(wanted)], NETWORK, env)
        except SetupError:  # uv is many times faster, but only pip reads pip.conf
            step(f"{title}, now with pip", [*pip, *sorted(wanted)], NETWORK, env)
        mend_include_folders(env)
    (VENV / "packages.stamp").write_text("\n".join(sorted(wanted | installed)))


def ask(code: str, env: dict[str, str]) -> str:
    return subprocess.check_output([PYTHON, "-c", code], env=env, text=True).strip()


def mend_include_folders(env: dict[str, str]) -> None:
    """Replace the wheel builder's include folders, which CMake would refuse, with ours."""
    numpy = ask("import numpy; print(numpy.get_include())", env)
    folders = f'"{sysconfig.get_path("include")};{numpy}"'
    for path in VENV.glob("share/*/cmake/*Export.cmake"):
        text, count = re.subn(r'"/opt/python/cp[^"]*include"', lambda _: folders, path.read_text())
        if count:
            path.unlink()  # it may be a hard link into the installer's cache
            path.write_text(text)


def build_source() -> str:
    """Digest what the build depends on. Other files are linked, so only their names count."""
    digest = hashlib.sha256()
    for pattern in ("CMakeLists.txt", "package.xml", "scripts/ros-wheels.txt", "msg/*", "srv/*"):
        for path in sorted(ROOT.glob(pattern)):
            digest.update(path.name.encode() + path.read_bytes())
    for pattern in ("nodes/*", "launch/**/*", "config/**/*"):
        for path in sorted(ROOT.glob(pattern)):
            if "__pycache__" not in path.parts:
                digest.update(os.fsencode(path))
    return digest.hexdigest()


def build(ros: Path | None) -> None:
    source = build_source()
    if stamp(INSTALL, "build") == source:
        return
    (INSTALL / "build.stamp").unlink(missing_ok=True)
    # CMake refuses include folders inside its source folder, and numpy's is in .env/. So it is
    # given a folder of links to the sources.
    links = ENV / "src"
    links.mkdir(exist_ok=True)
    for path in ROOT.glob("[!.]*"):
        with contextlib.suppress(FileExistsError):
            (links / path.name).symlink_to(Path("..", "..", path.name))
    command = [
        PYTHON, "-m", "colcon", "--log-base", os.devnull, "build", "--paths", links,
        "--build-base", BUILD, "--install-base", INSTALL, "--merge-install", "--symlink-install",
        "--event-handlers", "console_direct+", "--cmake-force-configure", "--cmake-args",
        "-DBUILD_TESTING=OFF", "-DCMAKE_BUILD_TYPE=Release", f"-DPython3_EXECUTABLE={PYTHON}",
        *([] if ros else ["-GNinja"]),
    ]  # fmt: skip
    mend = f"To build afresh, delete {BUILD}."
    step("building the messages with colcon", command, mend, variables(ros))
    (INSTALL / "build.stamp").write_text(source)


def gazebo_prefix(part: str) -> Path:
    return ENV / f"gazebo-{part}"


def has_own_gazebo(part: str) -> bool:
    prefix = gazebo_prefix(part)
    return stamp(prefix, "gazebo") == str(prefix)  # a conda environment cannot be moved


def find_conda() -> str:
    names = ["micromamba", "mamba", "conda"]
    # Shell set-up makes these commands functions, and notes each program in a variable.
    names += filter(None, map(os.environ.get, ("MAMBA_EXE", "CONDA_EXE")))
    for name in names:
        if program := shutil.which(name):
            return program
    raise SetupError(
        "this needs Gazebo and its Python bindings. Install micromamba, mamba or conda, and run "
        "this again to get both from conda-forge. Or install Gazebo's own packages: gz-harmonic, "
        "python3-gz-transport13 and python3-gz-msgs10"
    )


def install_gazebo(ros: Path | None) -> None:
    """Install whichever parts of Gazebo the package cannot find."""
    if all(map(has_own_gazebo, GAZEBO_PARTS)):
        return
    finder = "from bilevel_cav.ros.gazebo.finder import missing_parts; print(*missing_parts())"
    for part in ask(finder, run_variables(ros)).split():
        title, packages = GAZEBO_PARTS[part]
        prefix = gazebo_prefix(part)
        channel = ["--override-channels", "--channel", "conda-forge"]
        command = [find_conda(), "create", "--yes", "--prefix", prefix, *channel, *packages]
        shutil.rmtree(prefix, ignore_errors=True)
        mend = "Check the network, and conda's proxy settings."
        step(f"installing {title} in {prefix}", command, mend, dict(os.environ))
        (prefix / "gazebo.stamp").write_text(str(prefix))


def set_up(extras: list[str], ros: Path | None) -> None:
    wanted = requirements(extras, ros)
    ENV.mkdir(exist_ok=True)
    with (ENV / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("waiting for another set-up of this folder ...")
            fcntl.flock(lock, fcntl.LOCK_EX)
        make_venv(ros)
        install_packages(wanted, ros)
        build(ros)
        if GAZEBO in extras:
            install_gazebo(ros)


def run_variables(ros: Path | None) -> dict[str, str]:
    """Return the process environment with the built package, and our Gazebo, on its paths."""
    env = variables(ros)
    generated = [path.parents[1] for path in INSTALL.glob("**/*-packages/bilevel_cav/msg")]
    prepend(env, "PYTHONPATH", [ROOT, *generated])
    prepend(env, "AMENT_PREFIX_PATH", [INSTALL])
    prepend(env, "LD_LIBRARY_PATH", [INSTALL / "lib"])
    prepend(env, "PATH", [INSTALL / "bin"])
    prefixes = [gazebo_prefix(part) for part in GAZEBO_PARTS if has_own_gazebo(part)]
    prepend(env, "BILEVEL_CAV_GAZEBO_PATH", prefixes)
    return env


def become(command: list[str], ros: Path | None) -> None:
    """Replace this process with the command, so that signals and the exit status are its own."""
    env = run_variables(ros)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and that is inherited
    if not shutil.which(command[0], path=env["PATH"]):
        raise SetupError(f"there is no command {command[0]}")
    os.execvpe(command[0], command, env)


def main(words: list[str]) -> int:
    split = words.index("--") if "--" in words else len(words)
    extras, command = words[:split], words[split + 1 :]
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is signal.SIG_DFL:  # not under nohup
            signal.signal(number, signal.default_int_handler)
    try:
        ros = sourced_ros()
        set_up(extras, ros)
        if command:
            become(command, ros)
    except (SetupError, OSError) as error:
        say(str(error))
        return 2
    except KeyboardInterrupt:
        say("interrupted; the next run goes on from here")
        return 130
    say("ready. Run commands with scripts/run, as in: scripts/run bilevel-cav --help")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
