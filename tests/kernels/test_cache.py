import pytest

from streamclust.kernels.cache import cache_key

FILES = {
    "deep/er/kernel.py": "from streamclust.other import (\n    steps,\n)\n",
    "other/__init__.py": "",
    "other/steps.py": "from streamclust.limits import MOST\nimport streamclust.far.away as far\n",
    "limits.py": "MOST = 1\n",
    "far/away.py": "from streamclust.other import steps\n",
    "unrelated.py": "from streamclust.limits import MOST\n",
}


def key_after_editing(root, edited):
    for name, text in FILES.items():
        (path := root / "streamclust" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "EDITED = True\n" * (name == edited))
    return cache_key(root / "streamclust/deep/er/kernel.py", root)


@pytest.mark.parametrize("edited", FILES)
def test_the_key_changes_with_every_file_that_a_kernel_can_reach(tmp_path, edited):
    before, after = (
        key_after_editing(tmp_path / "a", None),
        key_after_editing(tmp_path / "b", edited),
    )
    assert (before == after) == (edited == "unrelated.py")
