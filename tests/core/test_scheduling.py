import threading

from snakemake.scheduling.job_scheduler import JobScheduler

from brainloom.pipeline.scheduling import SingleAlarm


def test_many_rounds_leave_one_alarm():
    wake = threading.Semaphore(0)
    alarm = SingleAlarm(wake)
    for _ in range(2):
        for _ in range(50):
            alarm(0.5)
        assert wake.acquire(timeout=60)
        assert not wake.acquire(timeout=0.2)


def test_snakemake_still_has_what_is_replaced():
    assert "_schedule_reevalutation" in JobScheduler.schedule.__code__.co_names
    assert "_open_jobs" in JobScheduler.__init__.__code__.co_names
