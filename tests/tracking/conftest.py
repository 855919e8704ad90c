import pytest

from shelfcast.tracking import uploader
from shelfcast.tracking.tracker import Tracker, address_of
from tests.experiment_shop import sales, shelfcast, shop, write_config

__all__ = ["sales", "shelfcast", "shop", "write_config"]


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """The bytes of a SQLite store with no runs. A copy spares a test MLflow's migrations."""
    folder = tmp_path_factory.mktemp("empty") / "100%41?"
    uploader.connect(f"sqlite:///{folder.parent}/100%2541%3F/mlflow.db")
    return (folder / "mlflow.db").read_bytes()


@pytest.fixture(scope="module")
def without_a_second_process():
    """Each uploader would import MLflow anew. Its process has tests of its own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Tracker, "__enter__", lambda tracker: tracker)
        patch.setattr(Tracker, "_deliver", lambda self: uploader.deliver_all(address_of(self.config), self.spool))
        yield
