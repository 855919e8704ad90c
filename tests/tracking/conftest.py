from tests.experiment_shop import sales, shelfcast, shop, write_config

__all__ = ["sales", "shelfcast", "shop", "write_config"]
