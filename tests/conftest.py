import gc
import os

# Tests run two at a time on two cores.
os.environ.setdefault("SHELFCAST_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.pop("MLFLOW_TRACKING_URI", None)

# As in a command. With every library loaded, a scan for cycles is slow.
gc.set_threshold(100_000)
