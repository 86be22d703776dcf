#!/usr/bin/env python3
"""Run the demo, the tests, the training or the checks from a clone. Each makes its own environment.

python3 run.py demo
python3 run.py test [--qt pyside6] [--with-torch] [pytest's arguments]
python3 run.py train [--steps N]
python3 run.py lint
"""

from __future__ import annotations

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
OLDEST_PYTHON = (3, 11)
# What Qt and OpenGL need on Debian and Ubuntu.
WINDOW_PACKAGES = (
    *("libgl1", "libegl1", "libgl1-mesa-dri", "libglx-mesa0", "libdbus-1-3", "libfontconfig1", "libglib2.0-0"),
    *("libxkbcommon-x11-0", "libxcb-cursor0", "libxcb-icccm4", "libxcb-image0", "libxcb-keysyms1", "libxcb-randr0"),
    *("libxcb-render-util0", "libxcb-xinerama0", "libxcb-shape0", "fonts-dejavu-core"),
)
SCREEN_PACKAGES = ("xvfb", "xauth")
CHECK_PACKAGES = ("dicom3tools",)  # an independent judge of the DICOM that we write; its tests skip without it


def say(message: str) -> None:
    print(f"run.py: {message}", file=sys.stderr, flush=True)


def succeeds(*command: str | Path) -> bool:
    return subprocess.call(command, cwd=ROOT) == 0


def has_screen() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def missing_packages(names: tuple[str, ...]) -> list[str]:
    listing = subprocess.check_output(
        ["dpkg-query", "-W", "-f", "${db:Status-Status} ${Package} ${Provides}\n"], text=True
    )
    present = {word for line in listing.splitlines() if line.startswith("installed ") for word in line.split()}
    return [name for name in names if name not in present and f"{name}t64" not in present]


def has_sudo_without_password() -> bool:
    return bool(shutil.which("sudo")) and subprocess.call(["sudo", "-n", "true"], stderr=subprocess.DEVNULL) == 0


def provide_system_packages(names: tuple[str, ...], otherwise: str = "napari's window may fail") -> None:
    """Install what is missing if that takes no password, and otherwise say how to."""
    if sys.platform != "linux" or not (shutil.which("dpkg-query") and shutil.which("apt-get")):
        return
    missing = missing_packages(names)
    if not missing:
        return
    is_root = os.geteuid() == 0
    if is_root or has_sudo_without_password():
        say(f"installing system packages: {' '.join(missing)}")
        sudo = [] if is_root else ["sudo", "-n"]
        apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        succeeds(*apt, "update")  # one broken source need not stop the installation
        if succeeds(*apt, "install", "-y", "--no-install-recommends", *missing):
            return
    say(f"{otherwise} until you run: sudo apt-get install {' '.join(missing)}")


def requirements(qt: str, groups: tuple[str, ...], editable: bool) -> list[str]:
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    extras = ",".join(name for name in project["project"]["optional-dependencies"] if name != "all")
    tools = [name for group in groups for name in project["dependency-groups"][group]]
    package = ["-e", f".[{extras}]"] if editable else [f".[{extras}]"]
    return [*package, f"napari[{qt}]", *tools]


def install(python: Path, arguments: list[str]) -> None:
    """With uv, which is several times as fast, or else with pip, which also knows the user's pip settings."""
    pip: list[str | Path] = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    uv: list[str | Path] = [python, "-m", "uv", "pip", "install", "--quiet", "--python", python]
    uv.append("--compile-bytecode")  # as pip does; without it every start is slow where Python may not cache
    if succeeds(*pip, "uv") and succeeds(*uv, "--reinstall-package", "napari-nlmeans", *arguments):
        return
    say("uv did not manage; trying pip")
    if not succeeds(*pip, *arguments):
        sys.exit("run.py: the packages could not be installed. The cause is above.")


def environment(qt: str, groups: tuple[str, ...]) -> Path:
    """The Python of this clone's environment, made or brought up to date if need be."""
    folder = ROOT / f".venv-{qt}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    home = folder / "made-for"
    if not (python.exists() and home.exists() and home.read_text("utf-8") == f"{ROOT} {sys.version}"):
        say(f"making the environment {folder.name}")
        if not succeeds(sys.executable, "-m", "venv", "--clear", folder):
            sys.exit("run.py: Python could not make an environment. On Debian: sudo apt-get install python3-venv")
        home.write_text(f"{ROOT} {sys.version}", "utf-8")
    # An editable install finds the manifest through a link, which a Windows checkout turns into a text file.
    editable = (ROOT / "src/napari_nlmeans/napari.yaml").is_symlink()
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:16]
    stamps = [folder / f"installed-{name}-{wanted}" for name in ("package", *groups)]
    if not (editable and all(stamp.exists() for stamp in stamps)):
        say("installing packages")
        install(python, requirements(qt, groups, editable))
        for stamp in stamps:
            stamp.touch()
    return python


def with_torch(python: Path) -> Path:
    """With pip, whose settings say whether the user wants PyTorch's small build, or the large one for a GPU."""
    import tomllib

    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["dependency-groups"]["train"]
    if not succeeds(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *wanted):
        sys.exit("run.py: PyTorch could not be installed. The cause is above.")
    return python


def train(qt: str, arguments: list[str]) -> int:
    return subprocess.call([with_torch(environment(qt, ())), "-m", "training", *arguments], cwd=ROOT)


def demo(qt: str, arguments: list[str]) -> int:
    if has_screen():
        provide_system_packages(WINDOW_PACKAGES)
    return subprocess.call([environment(qt, ()), "-m", "napari_nlmeans", "demo", *arguments])


def test(qt: str, arguments: list[str]) -> int:
    provide_system_packages(WINDOW_PACKAGES if has_screen() else WINDOW_PACKAGES + SCREEN_PACKAGES)
    provide_system_packages(CHECK_PACKAGES, otherwise="some tests are skipped")
    screen = []
    if not has_screen():
        if not shutil.which("xvfb-run"):
            sys.exit(
                "run.py: with no screen, the tests need xvfb-run, OpenGL and Qt's X11 libraries. Debian calls them: "
                + " ".join(SCREEN_PACKAGES + WINDOW_PACKAGES)
            )
        screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24"]
        os.environ["QT_QPA_PLATFORM"] = "xcb"  # "offscreen" has no OpenGL
    python = environment(qt, ("test",))
    if "--with-torch" in arguments:  # or else the tests of the training network skip
        arguments.remove("--with-torch")
        with_torch(python)
    os.environ["PATH"] = f"{python.parent}{os.pathsep}{os.environ.get('PATH', '')}"
    return subprocess.call([*screen, python, "-m", "pytest", "-n", "2", "--dist", "worksteal", *arguments], cwd=ROOT)


def lint(qt: str, arguments: list[str]) -> int:
    python = environment(qt, ("lint",))
    checks = (["ruff", "check", *arguments], ["ruff", "format", "--check", *arguments], ["mypy"])
    failed = [check for check in checks if not succeeds(python, "-m", *check)]
    return 1 if failed else 0


def main() -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"run.py: this needs Python 3.11 or newer, not {sys.version.split()[0]}.")
    tasks = {"demo": demo, "test": test, "train": train, "lint": lint}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--qt", choices=("pyqt6", "pyside6"), default="pyqt6", help="the Qt binding (default: pyqt6)")
    chosen, rest = parser.parse_known_args()
    os.environ.update(QT_API=chosen.qt, PYTEST_QT_API=chosen.qt)
    try:
        return tasks[chosen.task](chosen.qt, rest)
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
