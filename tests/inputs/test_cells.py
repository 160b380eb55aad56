"""Dates and numbers, one spelling at a time."""

from datetime import date

import numpy as np
import pytest

from tests.inputs.project import DATES, RENEWAL, assert_mentions

REALS = {"likelihood": "normal", "sd": 1}


@pytest.mark.parametrize(
    "text",
    [
        "2021/3/25",
        "2021.03.25",
        "20210325",
        "2021-03-25 23:59:59.5",
        "2021/03/25 00:00:00+00",
        "25.3.2021 00:00",
        "3/25/2021 12:00:00 AM",
        "25th March 2021",
        "Thu, Mar 25, 2021",
        "25MAR2021",
        "25. März 2021",
        "25 de marzo de 2021",
        "2021年3月25日",
    ],
)
def test_a_date_is_read_in_each_usual_spelling(project, text):
    project.counts([1], [text])
    assert project.load(RENEWAL).start == date(2021, 3, 25)


@pytest.mark.parametrize("form", ["%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d-%b-%y"])
def test_two_digit_years_are_settled_by_the_whole_column(project, form):
    project.counts(range(14), day=form)
    config = project.load(RENEWAL)
    assert (config.start, config.end) == (DATES[0], DATES[-1])


@pytest.mark.parametrize(
    ("dates", "parts"),
    [
        (["2021-02-28", "2021-02-30"], ["line 3", "2021-02-30", "not a date"]),
        (["13/02/2021", "14/02/2021", "02/15/2021"], ["line 4", "day first"]),
        (["2021-12-02", "13/02/2021", "14/02/2021"], ["line 2", "swapped"]),
        (["2021-02-20", "0221-02-21"], ["line 3", "0221"]),
        (["2021-02-20", "", "2021-02-22"], ["line 3", "empty"]),
        (["2021-W07"], ["interval"]),
        (["44247"], ['date_format = "excel"']),
    ],
)
def test_a_doubtful_date_is_refused(project, dates, parts):
    project.counts([1, 2, 3], dates)
    assert_mentions(project.refusal(), *parts)


def test_spreadsheet_day_numbers_are_read_on_request(project):
    project.counts([1], ["44247"])
    assert project.load({**RENEWAL, "streams.cases.date_format": "excel"}).start == DATES[0]


def test_local_midnights_written_in_utc_get_a_warning(project):
    project.counts([5, 3, 4], day="%Y-%m-%dT23:00:00Z")
    assert "a day early" in project.load(RENEWAL).warnings[0]


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1.234", "5.678"], ",", [1.234, 5.678]),
        (["1,234", "5,678"], ",", [1234, 5678]),
        (["1,234", "0,678"], ";", [1.234, 0.678]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["1.234,5", "2.000"], ";", [1234.5, 2000]),
        (["12,34,567", "1 234"], ",", [1234567, 1234]),
        (["−3.5", "+.5", '="7"'], ",", [-3.5, 0.5, 7]),
        (["1", "NA", "", "#N/A", "2"], ",", [1, np.nan, np.nan, np.nan, 2]),
    ],
)
def test_the_column_settles_its_decimal_mark(project, cells, delimiter, expected):
    project.counts(cells, delimiter=delimiter)
    np.testing.assert_array_equal(project.stream(**REALS).observed, expected)


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [(["1.234", "5.678"], ";"), (["20,000", "8,000"], "\t"), (["911", "1.027"], ",")],
)
def test_an_ambiguous_mark_is_refused_until_the_decimal_key_settles_it(project, cells, delimiter):
    project.counts(cells, delimiter=delimiter)
    assert_mentions(project.refusal(), "could be", "streams.cases.decimal")
    mark = cells[1][1]
    other = ",."[mark == ","]
    assert project.stream(decimal=other).observed[1] == int(cells[1].replace(mark, ""))
    assert project.stream(decimal=mark, **REALS).observed[1] == float(cells[1].replace(",", "."))


@pytest.mark.parametrize("cell", ["-", "1,23,4", "12 34", "5%", "inf", "1e999", "1_000", "0x10"])
def test_what_is_not_plainly_a_number_is_refused(project, cell):
    project.counts(["1", cell])
    assert_mentions(project.refusal(), "line 3", cell)


def test_rates_with_three_decimals_are_not_taken_for_thousands(project):
    project.counts(["16.904", "17", "17.381"])
    assert "rates" in project.refusal()


def test_the_missing_key_reads_suppressed_counts_as_unknown(project):
    project.counts([9, "<5", 7])
    np.testing.assert_array_equal(project.stream(missing="<5").observed, [9, np.nan, 7])
