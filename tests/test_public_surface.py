"""Public names, signatures and flags keep working in later versions."""

from public_surface import present, stored


def test_nothing_public_is_removed_or_changed():
    assert sorted(stored() - present()) == [], "users' scripts depend on these; restore them"


def test_everything_public_is_listed():
    assert sorted(present() - stored()) == [], "if these are meant to last, run python tests/public_surface.py"
