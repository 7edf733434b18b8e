"""A machine that boots a real systemd, with one ordinary user and no network but loopback.

It is a container of systemd-nspawn. Its programs are this machine's, mounted read-only.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.targets.markets import wait_until
from tests.support import COMMAND, ROOT

USER, UID = "member", 1000
_FROM_ETC = ("pam.d", "security", "alternatives", "ld.so.cache", "login.defs", "os-release")
_ETC = {
    "passwd": f"root:x:0:0::/root:/bin/sh\n{USER}:x:{UID}:{UID}::/home/{USER}:/bin/sh\n",
    "shadow": f"root:*:::::::\n{USER}:*:::::::\n",
    "group": f"root:x:0:\n{USER}:x:{UID}:\n",
    # Without one, this is a first boot, which turns on every service that is installed.
    "machine-id": "1" * 32 + "\n",
    # Under version 1 of cgroups, a container may never learn that a user's last process has gone.
    "systemd/system/user@.service.d/stop.conf": "[Service]\nTimeoutStopSec=10\n",
}


class SystemdMachine:
    def __init__(self, folder):
        if os.geteuid() != 0:
            pytest.skip("a container needs root")
        for program in ("systemd-nspawn", "nsenter", "runuser", "dbus-daemon", "pgrep"):
            if not shutil.which(program):
                pytest.skip(f"{program} is not installed")
        self._root, self._log = folder / "root", folder / "console.log"
        self.home = self._root / "home" / USER
        self._shared = sorted({"/usr", str(ROOT), sys.prefix, sys.base_prefix})
        self._lay_out()

    def _lay_out(self):
        for name in ("etc", "var/log/journal", *self._shared):
            (self._root / name.lstrip("/")).mkdir(parents=True, exist_ok=True)
        for name in ("bin", "sbin", "lib", "lib64"):
            (self._root / name).symlink_to(f"usr/{name}")
        for name in _FROM_ETC:
            if (source := Path("/etc", name)).is_dir():
                shutil.copytree(source, self._root / "etc" / name, symlinks=True)
            elif source.exists():
                shutil.copy(source, self._root / "etc")
        for name, text in _ETC.items():
            (self._root / "etc" / name).parent.mkdir(parents=True, exist_ok=True)
            (self._root / "etc" / name).write_text(text)
        # Where pipx puts it, which is not on systemd's PATH.
        program = self.home / ".local/bin/fairtick"
        program.parent.mkdir(parents=True)
        program.write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
        program.chmod(0o755)
        for path in (self.home, *self.home.rglob("*")):
            os.chown(path, UID, UID)

    def boot(self):
        command = ["systemd-nspawn", "--boot", f"--directory={self._root}", "--private-network"]
        command += ["--register=no", "--link-journal=no", "--console=pipe"]
        if not Path("/run/systemd/system").exists():  # No systemd here to give it a unit.
            command.append("--keep-unit")
        command += [f"--bind-ro={path}" for path in self._shared]
        with self._log.open("a") as log:
            self._nspawn = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        wait_until(self._has_booted, self._log.read_text)

    def _has_booted(self):
        assert self._nspawn.poll() is None, self._log.read_text()
        search = ["pgrep", "--parent", str(self._nspawn.pid), "--exact", "systemd"]
        self._init = subprocess.run(search, capture_output=True, text=True).stdout.strip()
        state = self._init and self.as_root("systemctl", "is-system-running", check=False)
        return state.strip() in ("running", "degraded")

    def shut_down(self):
        self._nspawn.terminate()  # It asks systemd for an orderly shutdown.
        self._nspawn.wait(timeout=300)

    def as_root(self, *command, check=True):
        done = subprocess.run(
            ["nsenter", "--all", f"--target={self._init}", *command],
            env={"PATH": "/usr/sbin:/usr/bin"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=400,
        )
        assert not check or done.returncode == 0, done.stdout
        return done.stdout

    def log_in(self, script, check=True):
        """Run a script in a login of its own, as ssh would."""
        script = f"PATH=$PATH:~/.local/bin; {script}"
        return self.as_root("runuser", "--login", USER, "--command", script, check=check)
