import pytest
import threadpoolctl
import torch

from sagpr.learnable import maximise


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


def test_blas_has_one_thread_during_a_search_and_its_own_count_after():
    x, seen = torch.nn.Parameter(torch.zeros(1, dtype=torch.float64)), []

    def objective():
        seen.append(blas_threads())
        return -(x - 3).square().sum()

    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        maximise(objective, [x])
        assert blas_threads() == before
    assert x.item() == pytest.approx(3)
    assert set().union(*seen) <= {1}
