import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

import compartmental
from compartmental.analysis import overview


def test_a_model_never_changes_and_can_be_pickled():
    model = compartmental.load("sir")
    faster = pickle.loads(pickle.dumps(model.with_values({"beta": 1})))
    assert (model.r0().value, faster.r0().value) == pytest.approx((2.5, 5))
    with pytest.raises(AttributeError):
        model.system = faster.system


def test_threads_agree_with_the_closed_form():
    model = compartmental.load("sis")
    with ThreadPoolExecutor(4) as pool:
        values = pool.map(lambda beta: model.with_values({"beta": beta}).r0().value, range(1, 9))
    assert list(values) == pytest.approx([10 * beta for beta in range(1, 9)])


def test_one_failed_section_does_not_cost_the_others(monkeypatch):
    monkeypatch.setitem(overview.DERIVATIONS, "stability", lambda system: 1 / 0)
    result = compartmental.load("sis").analyze().to_dict()
    assert result["stability"] is None and "ZeroDivisionError" in result["reasons"]["stability"]
    assert result["r0"]["value"] == pytest.approx(3)
