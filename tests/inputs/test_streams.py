from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.inputs.project import CASES, DATES, RENEWAL, assert_mentions

NAN = np.nan
WEEKS = [DATES[6] + timedelta(weeks=week) for week in range(4)]
LOGISTIC = {"streams.cases.probability": {"logistic_in": "tests", "intercept": -1, "slope": 0.01}}


def test_absent_rows_and_empty_cells_are_missing_and_said_to_be(project):
    project.counts([5, "", 0, 2], [DATES[0], DATES[1], DATES[3], DATES[4]])
    config = project.load(RENEWAL)
    assert_array_equal(config.streams[0].observed, [5, NAN, NAN, 0, 2])
    assert_mentions(config.warnings[0], "2 days missing", "2021-02-21, 2021-02-22")


def test_a_sum_of_columns_is_missing_where_any_part_is(project):
    project.table("cases", "date,a,b\n2021-02-20,1,2\n2021-02-21,,2\n2021-02-22,3,4\n")
    assert_array_equal(project.stream(column=["a", "b"]).observed, [3, NAN, 7])


@pytest.mark.parametrize(
    ("keys", "read_as"),
    [
        ({"negative": "zero"}, 0),
        ({"negative": "missing"}, NAN),
        ({"likelihood": "normal", "sd": 1}, -3),
        ({"likelihood": "normal", "sd": 1, "negative": "zero"}, 0),
    ],
)
def test_the_negative_key_says_what_a_negative_count_means(project, keys, read_as):
    project.counts([5, -3, 2])
    assert "streams.cases.negative" in project.refusal()
    assert_array_equal(project.stream(**keys).observed, [5, read_as, 2])


def test_running_totals_get_a_warning_and_are_differenced_on_request(project):
    project.counts(np.cumsum(CASES).tolist())
    assert "streams.cases.cumulative" in project.load().warnings[0]
    assert project.stream(cumulative=True).observed.tolist() == CASES
    later = project.load({"streams.cases.cumulative": True, "start": DATES[3]})
    assert later.streams[0].observed.tolist() == CASES[3:]


def test_a_running_total_puts_neither_its_history_nor_a_gap_on_one_day(project):
    project.counts([9000, 9010, "", 9040, 9045])
    assert_array_equal(project.stream(cumulative=True).observed, [NAN, 10, NAN, NAN, 5])


def test_a_running_total_that_falls_is_a_negative_count(project):
    project.counts([5, 9, 8])
    assert_mentions(project.refusal({"streams.cases.cumulative": True}), "line 4", "negative")


def test_the_rolling_mean_matches_pandas_and_uses_rows_before_the_start(project):
    cells = [*CASES[:8], "", *CASES[9:]]
    project.counts(cells)
    series = pd.Series([cell or NAN for cell in cells])
    expected = series.rolling(7, min_periods=1).mean().round().where(series.notna())
    config = project.load({"streams.cases.rolling_mean": 7, "start": DATES[3]})
    assert_array_equal(config.streams[0].observed, expected[3:])


def test_weekly_rows_get_a_warning_until_they_are_called_totals(project):
    project.counts([70, 60, 80, 75], WEEKS)
    assert "streams.cases.interval = 7" in project.load(RENEWAL).warnings[0]
    config = project.load({**RENEWAL, "streams.cases.interval": 7})
    assert (config.start, config.warnings) == (DATES[0], ())
    assert config.streams[0].observed[6::7].tolist() == [70, 60, 80, 75]


def test_a_total_that_reaches_before_the_start_is_dropped(project):
    project.counts([70, 60, 80, 75], WEEKS)
    config = project.load({**RENEWAL, "streams.cases.interval": 7, "start": DATES[1]})
    assert_array_equal(config.streams[0].observed[5::7], [NAN, 60, 80, 75])


def test_totals_that_overlap_are_refused(project):
    message = project.refusal({**RENEWAL, "streams.cases.interval": 7})
    assert_mentions(message, "line 3", "totals overlap", "streams.cases.interval")


def test_a_stream_is_scored_only_in_its_own_period(project):
    own = {"streams.cases": {"start": DATES[2], "end": DATES[3]}}
    observed = project.load({**own, "start": DATES[0], "end": DATES[4]}).streams[0].observed
    assert_array_equal(observed, [NAN, NAN, *CASES[2:4], NAN])


def test_a_stream_with_no_data_in_the_period_gets_a_warning(project):
    config = project.load({**RENEWAL, "start": "2020-01-01", "end": "2020-01-05"})
    assert_mentions(config.warnings[0], "no data", "2021-02-20 to 2021-03-05")


@pytest.mark.parametrize("keys", [{}, {"rolling_mean": 7}, {"cumulative": True}])
def test_rows_after_the_end_never_matter(project, keys):
    totals = np.cumsum(CASES).tolist()
    project.counts(totals)
    expected = project.load({"streams.cases": keys}).first(10).streams[0].observed
    project.counts([*totals[:10], "<5", -1, "0,5", 4], [*DATES[:13], DATES[12]])
    config = project.load({"streams.cases": keys, "end": DATES[9]})
    assert_array_equal(config.streams[0].observed, expected)


def test_a_covariate_is_read_also_on_days_without_a_count(project):
    project.table("cases", "date,tests,cases\n2021-02-20,9,1\n2021-02-21,8,\n2021-02-23,7,7\n")
    assert_array_equal(project.load(LOGISTIC).streams[0].probability.covariate, [9, 8, NAN, 7])


def test_a_count_without_its_covariate_is_refused(project):
    project.table("cases", "date,tests,cases\n2021-02-20,9,1\n2021-02-21,,2\n")
    assert_mentions(project.refusal(LOGISTIC), "line 3", "tests", "covariate")


def test_more_positives_than_tests_are_refused_unless_the_column_means_something_else(project):
    project.table("cases", "date,tests,cases\n2021-02-20,9,1\n2021-02-21,4,5\n")
    assert_mentions(project.refusal(LOGISTIC), "line 3", "more positives than tests")
    assert project.load({**LOGISTIC, "streams.cases.probability.bounds_count": False}).days == 2


@pytest.mark.parametrize("absent", [{"file": "nowhere.csv"}, {"column": "nothing"}])
def test_simulation_needs_no_counts(project, absent):
    overrides = {"streams.cases": absent, "start": DATES[0], "end": DATES[2]}
    stream = project.load(overrides, counts_optional=True).streams[0]
    assert not stream.has_table
    assert_array_equal(stream.observed, [NAN] * 3)
    assert next(iter(absent.values())) in project.refusal(overrides)


def test_a_disabled_stream_is_dropped_unread(project):
    config = project.load({"streams.other": {"file": "nowhere.csv", "enabled": False}})
    assert [stream.name for stream in config.streams] == ["cases"]


def test_thinning_refuses_a_probability_that_changes_within_a_total(project):
    project.counts([70, 60, 80, 75], WEEKS)
    keys = {"likelihood": "binomial", "interval": 7}
    assert project.stream(**keys, probability={DATES[0]: 0.5, DATES[7]: 0.6}).interval == 7
    keys["probability"] = {DATES[0]: 0.5, DATES[8]: 0.6}
    message = project.refusal({**RENEWAL, "streams.cases": keys})
    assert "changes between 2021-02-27 and 2021-03-05" in message


def test_a_schedule_may_begin_with_its_stream_whatever_the_end(project):
    late = {"streams.cases": {"start": DATES[9], "probability": {DATES[9]: 0.5, DATES[12]: 0.6}}}
    whole = project.load({**late, "start": DATES[0]})
    early = project.load({**late, "start": DATES[0], "end": DATES[4]})
    assert whole.streams[0].probability.days == (0, 12)
    assert early.streams[0].probability == whole.first(5).streams[0].probability
