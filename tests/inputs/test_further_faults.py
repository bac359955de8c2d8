"""One refusal names all the faults that can be found together."""

from tests.inputs.support import AREAL, GP, faults, points, strip


def test_faults_in_every_part_of_the_rows_come_together():
    rows = [{"region": region, "year": 2001 + at % 2, "y": 3, "n": 50, "x": at} for at, region in enumerate("abcdefgh")]
    slips = [{"y": "some"}, {"y": -3}, {"n": -50}, {"year": "later"}, {"region": "z"}, {"x": None}, {"y": 2.5}]
    rows = [row | slip for row, slip in zip(rows, [*slips, {}], strict=True)]
    model = AREAL | {"exposure": "n", "time": "year", "covariates": ["x"]}
    found = faults(rows, model, regions=strip(*"abcdefgh"))
    assert set(found) == {f"/observations/{at}/{next(iter(slip))}" for at, slip in enumerate(slips)}


def test_all_the_columns_that_are_absent_are_named():
    model = GP | {"family": "poisson", "response": "cases", "exposure": "people", "covariates": ["x", "rain"]}
    assert list(faults(points(x=[1, 2]), model)) == ["/model/response", "/model/exposure", "/model/covariates/1"]


def test_a_row_that_would_be_left_out_adds_no_fault():
    rows = points(y=["some", None, 2, 3], x=[1, None, 2, 3])
    assert list(faults(rows, GP | {"covariates": ["x"]})) == ["/observations/0/y"]
