import pytest

from tests.shop import Shop


@pytest.fixture(scope="session")
def after_first_night(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("first"))
    shop.night(0)
    return shop


@pytest.fixture
def shop(after_first_night, tmp_path):
    """It has published its first night."""
    return after_first_night.copy(tmp_path / "shop")
