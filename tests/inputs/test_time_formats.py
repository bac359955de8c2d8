"""Times as surveillance systems, offices and programs write them, and the axis that each gives."""

import io
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from isopleth.archive import dump_plan, load_plan
from isopleth.errors import Fault, InvalidInputError
from isopleth.inputs.inspection import inspect
from isopleth.inputs.json_rows import json_table
from isopleth.inputs.reading import Reading
from isopleth.inputs.times import read_known_times
from isopleth.limits import Limits
from isopleth.refit import as_a_refit
from isopleth.text.times import for_a_stack, steps_on
from schemas.geojson import UploadedFile
from schemas.inspections import InspectionCreate
from schemas.request import PlaceOptions
from tests.model.requests import plan

MODEL = {"family": "poisson", "response": "cases", "field": {"type": "iid"}}
REGIONS = ["a", "b", "c"]


def rows_with(**columns):
    """Three regions at each of the times."""
    times = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return [
        {"region": region, **time, "cases": (7 * at + 3 * place) % 11}
        for at, time in enumerate(times)
        for place, region in enumerate(REGIONS)
    ]


def read(rows, time, **model):
    found = plan(MODEL | {"time": time} | model, rows)
    return found.dataset, {one.code: one.detail for one in found.warnings if one.code != "time_terms_added"}


def refusal(rows, time, **model):
    with pytest.raises(InvalidInputError) as raised:
        read(rows, time, **model)
    return raised.value.faults[0]


def asked(axis, times):
    return steps_on(axis, times, lambda _, detail: Fault("/time", detail), Limits()).tolist()


def asked_in_rows(axis, name, rows):
    table = json_table(Reading(PlaceOptions(), Limits()), rows, "/locations", "max_places")
    return read_known_times(table, name, axis).tolist()


def suggested(rows):
    return inspect(InspectionCreate(observations=rows, response="cases"), Limits()).suggestion


def file_of(content):
    return UploadedFile(content=content)


@pytest.mark.parametrize(
    ("name", "times", "first", "step"),
    [
        ("epiweek", [201851, 201852, 201901, 201902], "2018-12-16", (1, "week")),
        ("x", [201851, 201852, 201901, 201902], "2018-12-17", (1, "week")),
        ("x", [201452, 201453, 201501], "2014-12-21", (1, "week")),
        ("x", [201551, 201552, 201601], "2015-12-20", (1, "week")),
        ("epiweek", [201552, 201553, 201601], "2015-12-21", (1, "week")),
        ("YearWeek", [201901, 201902, 201903], "2018-12-31", (1, "week")),
        ("week", [201852, 20191, 20192], "2018-12-24", (1, "week")),
        ("iso_week", ["2019-11", "2019-12", "2019-13"], "2019-03-11", (1, "week")),
        ("semaine", ["52/2018", "1/2019", "2/2019"], "2018-12-24", (1, "week")),
        ("x", ["2025-W52", "2025-W53", "2026-W01"], "2025-12-21", (1, "week")),
        ("mmwr_week", ["2019-W01", "2019-W02"], "2018-12-30", (1, "week")),
        ("x", ["2020 W01", "2020 W02"], "2019-12-30", (1, "week")),
        ("x", ["Week 52, 2019", "Week 1, 2020"], "2019-12-23", (1, "week")),
        ("pe", ["2015SunW52", "2016SunW1"], "2015-12-27", (1, "week")),
        ("pe", ["2017WedW52", "2018WedW1"], "2017-12-27", (1, "week")),
        ("pe", ["2018BiW26", "2019BiW1", "2019BiW2"], "2018-12-17", (2, "week")),
        ("pe", ["201906B", "202001B", "202002B"], "2019-11-01", (2, "month")),
        ("pe", ["2019S2", "2020S1"], "2019-07-01", (2, "quarter")),
        ("pe", ["2019AprilS2", "2020AprilS1"], "2019-10-01", (2, "quarter")),
        ("pe", ["2019July", "2020July"], "2019-07-01", (1, "year")),
        ("x", ["2019 Dec", "2020 Jan"], "2019-12-01", (1, "month")),
        ("x", ["décembre 2019", "janv. 2020", "février 2020"], "2019-12-01", (1, "month")),
        ("x", ["2019年12月", "2020年1月1日"], "2019-12-01", (1, "month")),
        ("x", ["Nov-19", "Dec-19", "Jan-20"], "2019-11-01", (1, "month")),
        ("x", ["25-Dec-99", "01-Jan-00"], "1999-12-25", (1, "week")),
        ("x", ["12/25/19", "1/1/20", "1/8/20"], "2019-12-25", (1, "week")),
        ("x", [201911, 201912, 202001], "2019-11-01", (1, "month")),
        ("x", [20193, 20194, 20201, 20202], "2019-07-01", (1, "quarter")),
        ("quarter", [201903, 201904, 202001], "2019-07-01", (1, "quarter")),
        ("x", [2019337, 2019353, 2020001, 2020017], "2019-12-03", (16, "day")),
        ("x", [43770, 43800, 43831, 43862], "2019-11-01", (1, "month")),
        ("x", ["2003-12-29/2004-01-04", "2004-01-05/2004-01-11"], "2003-12-29", (1, "week")),
        ("SE", ["2021-02", "2021-03"], "2021-01-11", (1, "week")),
        ("vecka", ["2021-02", "2021-03"], "2021-01-11", (1, "week")),
        ("date", ["44562.354167", "44563.3541666"], "2022-01-01", (1, "day")),
        ("x", ["2018/19", "2019/20", "2020/21"], 2018, (1, "number")),
        ("season", ["2005-06", "2006-07"], 2005, (1, "number")),
        ("x", ["2001–2005", "2006–2010"], 2001, (5, "number")),
        ("x", ["2019-11-30T23:00:00.000Z", "2019-12-31T23:00:00.000Z"], "2019-12-01", (1, "month")),
        ("x", ["2020-02-29T23:00:00Z", "2020-03-31T22:00:00Z"], "2020-03-01", (1, "month")),
    ],
)
def test_times_that_follow_one_another_give_one_step_each_and_can_be_asked_for(name, times, first, step):
    rows = rows_with(**{name: times})
    dataset, warnings = read(rows, name)
    assert (dataset.axis.label(0), dataset.axis.named_step, dataset.axis.length) == (first, step, len(times))
    steps = list(range(len(times)))
    assert dataset.time[::3].tolist() == steps
    assert [asked(dataset.axis, [time])[0] for time in times] == asked(dataset.axis, dataset.axis.labels()) == steps
    assert set(warnings) <= {"times_assumed", "numbers_as_dates"}
    assert "times_pooled" in read(rows, None)[1]
    assert suggested(rows).model.time == name


def test_weeks_agree_with_the_calendar_over_many_years():
    mondays = [date(2003, 12, 29) + timedelta(weeks=count) for count in range(700)]
    weeks = [100 * day.isocalendar().year + day.isocalendar().week for day in mondays]
    assert read(rows_with(epiweek=weeks), "epiweek")[0].axis.labels() == list(map(str, mondays))


@pytest.mark.parametrize(
    "columns",
    [
        {"t": [201919, 201920, 201921]},
        {"t": [44562, 44569, 44576]},
        {"t": [201617, 201718, 201819]},
        {"t": [4, 5, 6], "year": [2019, 2019, 2019]},
        {"month": [1, 2, 3, 4], "year": [2019, 2019, 2020, 2020]},
        {"month": [*range(1, 25)], "year": [2019] * 12 + [2020] * 12},
    ],
)
def test_numbers_whose_steps_are_right_keep_their_spelling_and_draw_no_doubt(columns):
    name = next(iter(columns))
    dataset, warnings = read(rows_with(**columns), name)
    assert (dataset.axis.labels(), warnings) == (columns[name], {})


@pytest.mark.parametrize(
    ("times", "model", "time", "words"),
    [
        ([201851, 201852, 201901], {}, 201877, "weeks"),
        ([201850, 201851, 201852], {}, 201901, "new year"),
        ([201850, 201851, 201852], {}, 201853, "new year"),
        ([201851, 201852, 201902], {"time_step": "month"}, "2019-01", "a week or a month"),
    ],
)
def test_a_week_that_would_be_misplaced_is_not_answered(times, model, time, words):
    axis = read(rows_with(week=times), "week", **model)[0].axis
    with pytest.raises(InvalidInputError, match=words):
        asked(axis, [time])


def test_a_rasters_months_are_not_taken_for_the_rows_weeks():
    axis = read(rows_with(week=["2021-08", "2021-09", "2021-10"]), "week")[0].axis
    assert asked(for_a_stack(axis, ["2021-02", "2021-03"]), ["2021-03"]) == [1]
    assert asked(for_a_stack(axis, ["2021-10", "2021-13"]), ["2021-10"]) == [2]


@pytest.mark.parametrize(
    ("name", "times", "words"),
    [
        ("iso_week", ["2014-W52", "2014-W53"], "ISO's 2014 has 52"),
        ("week", [202152, 202153, 202201], "2021 has 52"),
        ("week", [202152, 202200, 202201], "count from 1"),
        ("month", ["2021-11", "2021-12", "2021-13"], "If these are weeks"),
        ("x", ["2005-06", "2006-07"], "span of two years"),
        ("x", ["2001-2003", "2002-2004"], "overlap"),
        ("x", ["Oct-21", "Oct-22", "Oct-23"], "four digits"),
        ("x", ["Oct-17", "Oct-24", "Oct-31", "Nov-07"], "four digits"),
        ("x", ["21-03-13", "21-03-20", "21-03-27"], "four digits"),
        ("x", ["2019NovQ1", "2019NovQ2"], "kind of date or period"),
        ("x", [*range(20210201, 20210231)], "20210229"),
        ("x", ["2020-03-27T23:00Z", "2020-04-03T22:00Z"], "local_midnight"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(name, times, words):
    fault = refusal(rows_with(**{name: times}), name)
    assert words in fault.detail
    assert fault.remedies


@pytest.mark.parametrize(
    ("time_format", "times", "labels"),
    [
        ("number", [201901, 201902], [201901, 201902]),
        ("cdc_week", [201901, 201902], ["2018-12-30", "2019-01-06"]),
        ("month_first", ["01/02/2020", "01/03/2020"], ["2020-01-02", "2020-01-03"]),
        ("day_first", ["01/02/2020", "01/03/2020"], ["2020-02-01", "2020-03-01"]),
        ("year_span", ["2005-06", "2006-07"], [2005, 2006]),
        ("spreadsheet", [44562, 44569], ["2022-01-01", "2022-01-08"]),
        ("local_midnight", ["2020-03-27T23:00Z", "2020-04-03T22:00Z"], ["2020-03-28", "2020-04-04"]),
    ],
)
def test_a_stated_format_is_followed_without_a_warning(time_format, times, labels):
    for sent in (times, labels):
        dataset, warnings = read(rows_with(x=sent), "x", time_format=time_format)
        assert (dataset.axis.labels(), warnings) == (labels, {})
    assert asked(dataset.axis, times) == [0, 1]


def test_a_local_midnight_in_utc_is_put_in_its_own_year_or_else_doubted():
    years = rows_with(x=["2017-12-31T21:00:00.000Z", "2018-12-31T21:00:00.000Z"])
    assert read(years, "x", time_step="year")[0].axis.labels() == ["2018-01-01", "2019-01-01"]
    assert "times_in_utc" in read(rows_with(x=["2020-01-05T21:00Z", "2020-01-12T21:00Z"]), "x")[1]
    for clock in ("00:00Z", "05:00Z", "21:00+03:00"):
        assert not read(rows_with(x=[f"2020-01-05T{clock}", f"2020-01-12T{clock}"]), "x")[1]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([2019, 2020, 2021, 2202], "from 2021 to 2202"),
        ([44562, 44570, 44613], "spreadsheet"),
        ([100 * year + week for year in (18, 19) for week in range(1, 53)], "from 1852 to 1901"),
        ([100 * year + dekad for year in (2018, 2019) for dekad in range(1, 37)], "from 201836 to 201901"),
        ([2003, 2005, 2006], None),
        ([*range(1980, 1995), *range(2001, 2010)], None),
    ],
)
def test_an_axis_that_is_largely_empty_is_named(times, words):
    warnings = read(rows_with(x=times), "x")[1]
    assert words in warnings["sparse_times"] if words else not warnings


@pytest.mark.parametrize(
    ("columns", "first", "unit"),
    [
        ({"month": [11, 12, 1], "year": [2019, 2019, 2020]}, "2019-11-01", "month"),
        ({"mes": ["nov", "dic", "ene"], "año": [2019, 2019, 2020]}, "2019-11-01", "month"),
        ({"month": ["1.2e1", "1.0"], "year": ["2019.0", "2020.0"]}, "2019-12-01", "month"),
        ({"p": [11, 12, 1], "yr": [19, 19, 20]}, "2019-11-01", "month"),
        ({"month": ["May", "June"], "year": [2019, 2019]}, "2019-05-01", "month"),
        ({"quarter": ["Q4", "Q1"], "birth_year": [1980, 1981], "year": [2019, 2020]}, "2019-10-01", "quarter"),
        ({"mmwr_week": [52, 53, 1], "mmwr_year": [2014, 2014, 2015]}, "2014-12-21", "week"),
        ({"day": [30, 31, 1], "month": [12, 12, 1], "year": [2019, 2019, 2020]}, "2019-12-30", "day"),
    ],
)
def test_a_time_in_several_columns_is_read_whole(columns, first, unit):
    name, rows = next(iter(columns)), rows_with(**columns)
    dataset, warnings = read(rows, name)
    assert (dataset.axis.label(0), dataset.axis.named_step, set(warnings)) == (first, (1, unit), {"times_assumed"})
    assert dataset.time[::3].tolist() == list(range(len(columns[name])))
    assert asked_in_rows(dataset.axis, name, rows[-1:]) == [len(columns[name]) - 1]
    if name != "p":
        assert [reason.plain for reason in suggested(rows).reasons if reason.topic == "time"] == [True]
        assert suggested(rows).model.time == name


@pytest.mark.parametrize("year", ["2020*", None])
def test_a_slip_in_the_year_of_a_month_is_refused_there(year):
    rows = rows_with(year=[2019, 2020, year], month=[12, 1, 2])
    assert refusal(rows, "month").pointer == "/observations/6/year"


def test_a_part_of_the_time_that_is_not_read_is_named():
    months = rows_with(year=[2019, 2019, 2020, 2020], month=[1, 2, 1, 2])
    assert "'month'" in read(months, "year")[1]["times_pooled"]
    assert "'year'" in read(months, "month", time_format="number")[1]["times_pooled"]
    with pytest.raises(InvalidInputError, match="'year' too"):
        asked_in_rows(read(months, "month")[0].axis, "month", [{"month": 2}])
    assert not read(months, "month", covariates=["year"])[1]
    financial = rows_with(year=["2019/20"] * 12, month=[*range(4, 13), 1, 2, 3])
    assert "'year'" in read(financial, "month")[1]["times_assumed"]
    assert "no year" in read(rows_with(week=[*range(40, 53), *range(1, 21)]), "week")[1]["times_assumed"]


@pytest.mark.parametrize(("name", "is_named"), [("t", True), ("visite", True), ("age_group", False), ("rep", False)])
def test_a_series_under_any_name_is_not_pooled_in_silence(name, is_named):
    assert ("times_pooled" in read(rows_with(**{name: [1, 2, 3, 4, 5]}), None)[1]) == is_named


def stata_file(days, kind, version=118):
    frame, file = pd.DataFrame(rows_with(when=pd.to_datetime(days))), io.BytesIO()
    frame.to_stata(file, convert_dates={"when": kind}, write_index=False, version=version)
    return file_of(file.getvalue())


@pytest.mark.parametrize(
    ("kind", "version", "days", "last"),
    [
        ("td", 114, ["2021-11-01", "2021-12-01", "2022-01-01"], "01jan2022"),
        ("tc", 117, ["2021-11-01", "2021-12-01", "2022-01-01"], "01jan2022 00:00:00"),
        ("tm", 118, ["2021-11-01", "2021-12-01", "2022-01-01"], "2022m1"),
        ("tq", 119, ["1959-07-01", "1959-10-01", "1960-01-01"], "1960q1"),
        ("th", 118, ["2021-01-01", "2021-07-01", "2022-01-01"], "2022h1"),
        ("tw", 118, ["2021-12-17", "2021-12-24", "2022-01-01"], "2022w1"),
    ],
)
def test_statas_dates_are_dates(kind, version, days, last):
    dataset, warnings = read(stata_file(days, kind, version), "when")
    assert (dataset.axis.labels(), warnings, asked(dataset.axis, [last])) == (days, {}, [2])
    assert "times_pooled" in read(stata_file(days, kind, version), None)[1]


def test_a_stored_fit_still_knows_how_its_times_were_spelled():
    found = plan(MODEL | {"time": "when"}, stata_file(["2021-12-17", "2021-12-24"], "tw"))
    axis = load_plan(dump_plan(found)).dataset.axis
    assert (asked(axis, ["2022w2"]), axis.label(3)) == ([3], "2022-01-08")


def test_statas_days_can_be_binned_and_are_still_numbers_as_a_covariate():
    file = stata_file(["2021-11-03", "2021-11-20", "2021-12-09"], "td")
    assert read(file, "when", time_step="month")[0].axis.labels() == ["2021-11-01", "2021-12-01"]
    assert read(file, None, covariates=["when"])[0].covariates[0].levels is None


@pytest.mark.parametrize("number", [31, 57, 81])
def test_the_built_in_dates_of_an_asian_workbook_are_dates(number):
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["region", "when", "cases"])
    for row in rows_with(when=[44562, 44569]):
        book.active.append(list(row.values()))
        book.active.cell(book.active.max_row, 2).number_format = "mm-dd-yy"
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'numFmtId="14"', b'numFmtId="%d"' % number))
    assert read(file_of(edited.getvalue()), "when")[0].axis.labels() == ["2022-01-01", "2022-01-08"]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("2018,2019", [2018, 2019]),
        ("X2018,X2019", [2018, 2019]),
        ("Cases 2018,Cases 2019", [2018, 2019]),
        ("2018 cases,2019 cases", [2018, 2019]),
        ("2018/19,2019/20", [2018, 2019]),
        ("Dec-18,Jan-19", ["2018-12-01", "2019-01-01"]),
        ("cases_2018_12,cases_2019_01", ["2018-12-01", "2019-01-01"]),
        ("2019-W01,2019-W02", ["2018-12-31", "2019-01-07"]),
    ],
)
def test_a_column_for_each_time_is_read_as_rows(header, labels):
    file = file_of(f"region,people,{header},Total\na,10,1,2,3\nb,20,3,,3\nc,30,5,6,11\n".encode())
    dataset, warnings = read(file, "when", exposure="people")
    assert (dataset.axis.labels(), "columns_as_times" in warnings) == (labels, True)
    found = np.column_stack([dataset.region, dataset.time, dataset.response, dataset.size]).tolist()
    assert found == [[0, 0, 1, 10], [0, 1, 2, 10], [1, 0, 3, 20], [2, 0, 5, 30], [2, 1, 6, 30]]
    account = dataset.account
    assert account.lines == account.used + account.missing + account.skipped
    assert read(file, suggested(file).model.time)[0].axis.labels() == labels


def test_other_series_of_a_wide_table_follow_their_times_and_a_fault_points_at_the_cell_as_sent():
    rows = [
        {"region": region, "pop_2019": 20 + at, "pop_2018": 10 + at, "cases_2018": at, "cases_2019": 3}
        for at, region in enumerate(REGIONS)
    ]
    assert read(rows, "year", exposure="pop")[0].size.tolist() == [10, 20, 11, 21, 12, 22]
    assert "a row for each place and time" in refusal(rows, None).detail
    assert not read(rows, None, response="cases_2018", exposure="pop_2018")[1].keys() & {"columns_as_times"}
    rows[1]["cases_2019"] = -1
    assert refusal(rows, "year").pointer == "/observations/1/cases_2019"


def test_a_row_a_year_and_a_column_a_quarter_make_one_series():
    rows = [
        {"region": region, "year": year, **{f"Q{part}": 4 * (year - 2019) + part - 1 for part in (1, 2, 3, 4)}}
        for region in REGIONS
        for year in (2019, 2020)
    ]
    dataset = read(rows, suggested(rows).model.time)[0]
    assert (dataset.axis.label(7), dataset.time.tolist()) == ("2020-10-01", dataset.response.tolist())


def test_a_slip_in_the_responses_name_does_not_make_a_response_of_other_columns():
    rows = [{"region": region, "case": 1, "2018": 100, "2019": 110} for region in REGIONS]
    assert "Did you mean 'case'" in refusal(rows, "year").detail


@pytest.mark.parametrize(
    "columns", [{"year": [2019, 2020, 2202]}, {"t": [1, 2, 3, 4]}, {"x": ["2020-01-05T21:00Z", "2020-01-12T21:00Z"]}]
)
def test_a_doubt_about_the_times_reaches_the_suggestion(columns):
    request = InspectionCreate(observations=rows_with(**columns), response="cases", neighbours={"edges": [["a", "b"]]})
    assert any(reason.topic == "time" and not reason.plain for reason in inspect(request, Limits()).suggestion.reasons)


def test_a_spreadsheets_days_keep_their_spelling_if_their_steps_are_right():
    dataset, warnings = read(rows_with(date=[44562, 44569, 44576]), "date")
    assert dataset.axis.labels() == [44562, 44569, 44576]
    assert "spreadsheet" in warnings["times_assumed"]
    assert asked(dataset.axis, [44569, 44583]) == [1, 3]


@pytest.mark.parametrize("names", [["Jan", "Feb", "Mar"], ["W1", "W2", "W3"], ["cases_wk1", "cases_wk2", "cases_wk3"]])
def test_a_column_for_each_part_of_no_year_is_refused_as_that(names):
    rows = [{"region": region} | dict.fromkeys(names, 4) for region in REGIONS]
    assert "a row for each place and time" in refusal(rows, "when").detail


def test_years_that_are_written_twice_are_stacked():
    rows = [{"region": region, "2018 [YR2018]": 4, "2019 [YR2019]": 7} for region in REGIONS]
    dataset, _ = read(rows, "year")
    assert (dataset.axis.labels(), dataset.response[:2].tolist()) == ([2018, 2019], [4, 7])


def test_a_last_row_of_totals_needs_no_time():
    rows = rows_with(year=[2018, 2019, 2020])
    total = {"note": "Total", "cases": sum(row["cases"] for row in rows)}
    rows = [{"note": ""} | row for row in rows]
    dataset, warnings = read([*rows, total], "year")
    assert (len(dataset.response), list(warnings)) == (9, ["totals_left_out"])
    assert "'year' is missing" in refusal([*rows, total | {"region": "a", "cases": 2}], "year").detail


def test_a_refit_from_the_rows_as_used_is_asked_about_in_the_first_spelling():
    first = plan(MODEL | {"time": "epiweek"}, rows_with(epiweek=[202151, 202152, 202201]))
    again = plan(MODEL | {"time": "epiweek"}, rows_with(epiweek=first.dataset.axis.labels()))
    assert asked(as_a_refit(again, first).dataset.axis, [202152, 202203]) == [1, 4]


@pytest.mark.parametrize("first", [date(2019, 1, 7), date(2021, 6, 6)])
def test_weeks_beside_the_year_of_their_date_are_named(first):
    days = [first + timedelta(weeks=count) for count in range(60)]
    weeks = [day.isocalendar().week for day in days]
    assert "a year out" in read(rows_with(year=[day.year for day in days], week=weeks), "week")[1]["sparse_times"]
    assert "sparse_times" not in read(rows_with(year=[day.isocalendar().year for day in days], week=weeks), "week")[1]
