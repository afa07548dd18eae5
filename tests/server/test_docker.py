"""What can be checked without a container engine. build_image.sh builds and runs the image."""

import re
import shlex
import shutil
import subprocess
import sysconfig

import pytest
import yaml

from fusdash.commands.serve import parse_settings
from tests.live_server import CHECKOUT


def test_the_dockerfile_passes_hadolint():
    hadolint = shutil.which("hadolint", path=sysconfig.get_path("scripts"))
    if hadolint is None:
        pytest.skip("hadolint is not installed")
    lint = subprocess.run([hadolint, CHECKOUT / "Dockerfile"], capture_output=True, text=True)
    assert (lint.returncode, lint.stdout) == (0, "")


def test_compose_the_image_and_the_command_line_agree():
    dockerfile = (CHECKOUT / "Dockerfile").read_text()
    service = yaml.safe_load((CHECKOUT / "compose.yaml").read_text())["services"]["fusdash"]
    settings = parse_settings(shlex.split(re.sub(r"\$\{.*?\}", "", service["command"]))[2:])
    assert settings.is_shared
    assert service["ports"][0].endswith(f":{settings.port}")
    assert re.search(rf"HTTPConnection\('127.0.0.1', {settings.port}\)", dockerfile)
    workspace = re.search(r"FUSDASH_WORKSPACE=(\S+)", dockerfile)[1]
    assert re.findall(r"^VOLUME (.*)", dockerfile, re.MULTILINE) == [workspace]
    assert service["volumes"] == [f"data:{workspace}"]
