"""The wheel holds everything, and runs from any folder."""

import os
import subprocess
import sys
import sysconfig

from tests.support.commands import wait_for
from tests.support.needs import ROOT


def test_the_demo_runs_from_a_wheel(start, tmp_path):
    site = tmp_path / "site"
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-compile",
        "--no-build-isolation",
        "--target",
        site,
        ROOT,
    ]
    subprocess.run(install, check=True, capture_output=True)
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")])}
    where = "from pumpwarden.cli.options import examples; print(examples()['town-35k'])"
    assert subprocess.check_output(
        [sys.executable, "-c", where], env=env, cwd=tmp_path, text=True
    ).startswith(str(site))
    demo = start("demo", "--port", 0, "--history-days", 1, env=env)
    assert wait_for(lambda: demo.station()["flow_m3h"]) > 100
    assert demo.stop() == 0
