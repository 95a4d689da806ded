"""Programs that the tests need and pip cannot install."""

import os
import shutil

import pytest


def program(*names):
    """Return the first one's path. Without any, skip the test, or fail it where CI is set."""
    folders = os.environ.get("PATH", "") + os.pathsep + "/usr/sbin"
    for name in names:
        if path := shutil.which(name, path=folders):
            return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
