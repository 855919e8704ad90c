"""What makes a run a night: stored state, reasons to refit, live accuracy, quality gates and publishing."""
