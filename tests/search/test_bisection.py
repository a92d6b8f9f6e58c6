import math

from hypothesis import given
from hypothesis import strategies as st

from marls_agents.search import Bracket, smallest_feasible


def narrowed(bracket, answer, tolerance=0.0):
    tried = []

    def attempt(count):
        assert bracket.too_few < count < bracket.enough
        tried.append(count)
        yield
        return count if count >= answer else None

    for _ in smallest_feasible(attempt, bracket, tolerance):
        assert bracket.too_few < answer
    return tried


@given(st.integers(-1, 50), st.integers(1, 1000), st.integers(0, 1000), st.booleans())
def test_it_finds_the_answer_in_logarithmic_time(too_few, above, spare, confirmed):
    answer = too_few + above
    bracket = Bracket(too_few, answer + spare + 1, confirmed)
    tried = narrowed(bracket, answer)
    assert bracket == Bracket(answer - 1, answer)
    assert len(tried) <= 3 * math.log2(above + spare + 1) + 3


def test_nothing_feasible_stays_unconfirmed():
    assert narrowed(bracket := Bracket(4, 21, confirmed=False), answer=50) == [5, 8, 12, 18, 20]
    assert not bracket.confirmed


def test_a_tolerance_ends_it_early():
    narrowed(bracket := Bracket(0, 4096), answer=1000, tolerance=0.05)
    assert 1 < bracket.width <= 0.05 * bracket.enough and bracket.too_few < 1000 <= bracket.enough
