"""What every layer needs: errors, notices, progress, and the budget of processes and threads."""
