import pytest


@pytest.fixture(autouse=True, scope="package")
def table_cache(tmp_path_factory):
    """The tests neither read nor fill the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FASTLOC_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))
        yield
