"""One real solver process for many runs, since starting one takes longer than their solves."""

from prefect_dikeopt.tasks.processes.pool import SolverPool


class LastingPool(SolverPool):
    def warm_up(self):
        """Its process starts with its first job."""

    def close(self):
        """It outlives the run."""

    def end_processes(self):
        super().close()
        self.__init__(self.size)
