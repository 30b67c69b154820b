"""A dask cluster on this machine that loses a worker."""

import contextlib
import importlib
import os
import signal
import subprocess
import sys
from pathlib import Path

from running import needs


@contextlib.contextmanager
def losing_a_worker(module):
    """Give a scheduler's address. Of its two workers, the first that stores a result through this
    module's `write_outputs` dies as it does so, and leaves the file torn."""
    distributed, marker = needs("distributed"), os.path.abspath("killed")

    def doom():
        storing = importlib.import_module(module)

        def write(contents, original=storing.write_outputs):
            with contextlib.suppress(FileExistsError):
                os.mkdir(marker)
                for output in contents:
                    Path(output.path).write_bytes(b"torn")
                os.kill(os.getpid(), signal.SIGKILL)
            original(contents)

        storing.write_outputs = write

    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        # With no nanny, nothing restarts the lost worker.
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with distributed.Client(cluster, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
                client.run(doom)
            yield cluster.scheduler_address
            assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}
        finally:
            for worker in workers:
                worker.kill()
