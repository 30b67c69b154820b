"""Long jobs as many tasks, on all cores or on a cluster, which can resume."""
