"""Budgets and coverage factors, against the GUM's tables and its example of an end gauge."""

import math
import pickle

import pytest

from rxcal.models.uncertainty import combined, due_to


@pytest.mark.parametrize(("freedom", "k"), [(1, 12.71), (2, 4.30), (4, 2.78), (9, 2.26), (math.inf, 2.0)])
def test_k_is_students_t(freedom, k):
    assert due_to("repeats", 1.0, freedom).k == pytest.approx(k, abs=0.005)


def test_the_end_gauge_of_annex_h():
    """JCGM 100:2008, H.1.6: 32 nm with 16.7 effective degrees of freedom, for which t is 2.11."""
    terms = {
        "standard": (25, 18),
        "difference": (9.7, 25.6),
        "expansion": (2.9, 50),
        "temperature": (16.6, 2),
    }
    total = combined(*(due_to(source, *term) for source, term in terms.items()))
    assert total == pytest.approx(31.7, abs=0.1) and total.k == pytest.approx(2.11, abs=0.005)
    assert total.largest.source == "standard"


def test_scaling_and_copying_keep_the_terms():
    scaled = pickle.loads(pickle.dumps(combined(due_to("a", 3.0, 4), due_to("b", 4.0)) * -2))
    assert scaled == 10 and [(term.source, term.uncertainty) for term in scaled.terms] == [("a", 6), ("b", 8)]
