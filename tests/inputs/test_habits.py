"""What is made of an agency's habits, against series whose every report is known."""

import numpy as np
import pytest

from smcmpi import InputError, load_config
from smcmpi.settings.habits.derived import report_days
from smcmpi.settings.identity import filtering_digests, first_change
from tests.scenarios import daily, on, write_config

DAYS = np.arange(140)
RATES = np.array([1.3, 1.2, 1.1, 1.0, 1.0, 0.8, 0.6])
AUTO = {"gaps": "auto", "zeros": "auto", "weekday_effect": "auto"}
WEEKLY = DAYS % 7 == 6
OPEN_DAYS = {
    "weekdays": DAYS % 7 < 5,
    "twice a week": np.isin(DAYS % 7, [1, 4]),
    "weekly": WEEKLY,
    "daily, then weekly": WEEKLY | (DAYS < 70),
    "weekly, then daily": WEEKLY | (DAYS >= 70),
    "a holiday": (DAYS < 80) | (DAYS > 83),
    "three weeks off": (DAYS < 80) | (DAYS > 100),
}


def wave(level, seed, rates=1.0, days=DAYS):
    """Daily counts that grow or fall by up to 5% a day, with a dispersion of 0.02."""
    generator = np.random.default_rng(seed)
    mean = level * np.exp(np.sin(days / 20 + seed)) * np.resize(rates, len(days))
    return generator.poisson(mean * generator.gamma(50, 0.02, len(days))).astype(float)


def published(counts, is_open, catches_up=True, otherwise=np.nan):
    """The table's values, and the days that each covers."""
    values = np.full(len(counts), otherwise)
    covers, last = np.where(values == 0, 0.0, np.nan), -1
    for day in np.flatnonzero(is_open):
        first = last + 1 if catches_up else day
        values[day], covers[day], last = counts[first : day + 1].sum(), day + 1 - first, day
    return values, covers


def write_series(folder, values, **keys):
    stream = {"file": "cases.csv", "likelihood": "negative_binomial", "dispersion": 0.02}
    model = {"kind": "renewal", "generation_interval": {"pmf": [0, 1]}, "initial_infections": 9}
    sections = {
        "model": model,
        "rt": {"process": "fixed", "value": 1},
        "streams": {"cases": stream | keys},
    }
    cells = [None if np.isnan(value) else f"{value:.12g}" for value in values]
    return write_config(folder, len(values), sections, cases=daily(cases=cells))


@pytest.fixture
def read(tmp_path):
    def read(values, overrides=None, **keys):
        return load_config(write_series(tmp_path, values, **(AUTO | keys)), overrides)

    return read


def days_of(config):
    return report_days(config.streams[0])


def warning(config, code):
    return next((text for text in config.warnings if text.code == code), "")


@pytest.mark.parametrize("otherwise", [np.nan, 0.0])
@pytest.mark.parametrize("habit", OPEN_DAYS)
def test_catch_ups_cover_the_days_before_them(read, habit, otherwise):
    for seed in range(3):
        values, covers = published(wave(200, seed), OPEN_DAYS[habit], otherwise=otherwise)
        np.testing.assert_array_equal(days_of(read(values))[7:], covers[7:])


@pytest.mark.parametrize("otherwise", [np.nan, 0.0])
@pytest.mark.parametrize("habit", ["weekdays", "a holiday", "three weeks off"])
def test_lost_days_are_not_taken_for_covered(read, habit, otherwise):
    for seed in range(3):
        values, covers = published(wave(200, seed), OPEN_DAYS[habit], False, otherwise)
        config = read(values)
        np.testing.assert_array_equal(days_of(config), covers)
        assert "in no report" in warning(config, "missing_values")


@pytest.mark.parametrize("otherwise", [np.nan, 0.0])
def test_a_catch_up_of_a_quiet_weekend_is_not_taken_for_one_busy_day(read, otherwise):
    rates = [0.7, 1.4, 1.3, 1.2, 1.0, 0.7, 0.7]
    for seed in range(3):
        values, covers = published(wave(2000, seed, rates), OPEN_DAYS["weekdays"], True, otherwise)
        np.testing.assert_array_equal(days_of(read(values))[7:], covers[7:])


def test_a_lost_weekly_row_is_told_from_a_late_one(read):
    is_open = WEEKLY & (DAYS != 76)
    late, covers = published(wave(200, 1), is_open)
    assert days_of(read(late))[83] == covers[83] == 14
    lost = np.where(is_open, published(wave(200, 1), WEEKLY)[0], np.nan)
    assert days_of(read(lost))[83] == 7
    assert days_of(read(lost, interval=7))[83] == 7
    assert days_of(read(lost, gaps="accumulate"))[83] == 14


def test_a_first_total_that_reaches_before_the_start_is_left_out_and_named(read):
    config = read(published(wave(200, 1), WEEKLY)[0][6:])
    assert np.isnan(days_of(config)[0])
    assert any("1 value left out" in line for line in config.readings)


def test_zeros_on_six_days_of_seven_are_seen_through_small_counts(read):
    counts = np.random.default_rng(1).poisson(1.5, len(DAYS))
    values, covers = published(counts, WEEKLY, otherwise=0.0)
    np.testing.assert_array_equal(days_of(read(values))[7:], covers[7:])


@pytest.mark.parametrize("mean", [0.3 + 0 * DAYS, 2 + 0 * DAYS, 300 * np.exp(-0.12 * DAYS)])
def test_the_zeros_of_a_small_or_dying_epidemic_are_counts(read, mean):
    series = np.random.default_rng(2).poisson(mean, (10, len(DAYS))).astype(float)
    skipped = sum((days_of(read(values)) == 0).sum() for values in series)
    # By design a run of zeros is doubted once in 500 days, and a run has two or three.
    assert skipped <= 0.005 * series.size


def test_zeros_after_a_lone_backlog_are_counts(read):
    values = np.where(DAYS == 70, 200.0, DAYS % 11 == 0)
    assert (days_of(read(values)) == 1).all()


def test_each_key_acts_alone_and_the_defaults_decide_nothing(read):
    values, _ = published(wave(200, 1), OPEN_DAYS["a holiday"], otherwise=0.0)
    assert days_of(read(values, gaps="missing"))[83:85].tolist() == [0, 1]
    assert days_of(read(values, zeros="count"))[83:85].tolist() == [1, 1]
    stream = read(values, gaps="missing", zeros="count").streams[0]
    np.testing.assert_array_equal(stream.observed, values)


def test_the_rises_of_irregular_totals_cover_their_gaps(read):
    is_open = np.random.default_rng(3).random(len(DAYS)) < 0.3
    values, covers = published(wave(3, 1), is_open)
    totals = np.where(is_open, np.nancumsum(values), np.nan)
    later = slice(is_open.argmax() + 1, None)
    found = days_of(read(totals, cumulative=True, zeros="count"))
    np.testing.assert_array_equal(found[later], covers[later])


def test_recent_decisions_are_named(read):
    values, _ = published(wave(200, 1), OPEN_DAYS["a holiday"], otherwise=0.0)
    text = warning(read(values[:90]), "irregular_reports")
    assert all(str(on(day)) in text for day in range(80, 85))
    assert not warning(read(values), "irregular_reports")


def factors_of(config):
    return config.streams[0].weekday_factors


def test_weekday_factors_are_found_through_growth_and_a_backlog(read):
    values = wave(500, 1, RATES)
    values[[100, 125]] *= 10
    # Nine weeks count, so a factor's standard error is 0.15 / 3.
    np.testing.assert_allclose(factors_of(read(values))[70:] / np.resize(RATES, 77), 1, atol=0.2)


def test_weekday_factors_follow_a_change(read):
    days = np.arange(280)
    rates = np.where(days < 140, RATES[days % 7], RATES[::-1][days % 7])
    factors = factors_of(read(wave(500, 1, rates, days)))
    np.testing.assert_allclose(factors[133:140] / RATES, 1, atol=0.2)
    np.testing.assert_allclose(factors[-7:] / RATES[::-1], 1, atol=0.2)


@pytest.mark.parametrize(("level", "rates"), [(500, 1.0), (0.2, RATES)])
def test_weekday_factors_stay_near_one_without_evidence(read, level, rates):
    factors = np.array([factors_of(read(wave(level, seed, rates))) for seed in range(5)])
    assert np.abs(factors - 1).mean() < 0.05


def test_the_factors_of_a_catch_up_sum_to_its_share_of_the_week(read):
    factors = factors_of(read(published(wave(500, 1, RATES), OPEN_DAYS["weekdays"])[0]))[-7:]
    assert factors[[5, 6, 0]].sum() == pytest.approx(RATES[[5, 6, 0]].sum(), rel=0.15)
    assert factors.sum() == pytest.approx(7)
    assert (factors_of(read(published(wave(500, 1, RATES), WEEKLY)[0])) == 1).all()


@pytest.mark.parametrize("habit", ["daily, then weekly", "weekdays", "a holiday"])
def test_a_shorter_config_is_that_of_a_shorter_table_and_differs_only_lately(read, habit):
    values, _ = published(wave(6, 1, RATES), OPEN_DAYS[habit], otherwise=0.0)
    whole = read(values)
    for days in (3, 20, *range(68, 92, 2)):
        shorter, cut = whole.first(days), read(values[:days])
        assert first_change(filtering_digests(shorter), filtering_digests(cut)) is None
        np.testing.assert_array_equal(factors_of(shorter), factors_of(cut))
        change = first_change(filtering_digests(shorter), filtering_digests(whole))
        assert days < 42 or change is None or change[0] >= days - 6


def test_counts_that_are_still_arriving_are_warned_of(read):
    values = wave(300, 0, RATES)
    values[-3:] = np.rint(values[-3:] * [0.8, 0.55, 0.25])
    assert "completeness" in warning(read(values, weekday_effect=RATES.tolist()), "incomplete_tail")
    assert not warning(read(values, completeness=[0.25, 0.55, 0.8]), "incomplete_tail")
    assert not warning(read(np.append(values, 300), {"end": on(139)}), "incomplete_tail")

    weeks, _ = published(wave(300, 0), WEEKLY)
    weeks[-1] = round(weeks[-1] * 3 / 7)
    assert warning(read(weeks, interval=7), "incomplete_tail")


def test_a_lockdown_is_seldom_taken_for_an_incomplete_tail(read):
    """Growth of 15% a day turns overnight into a fall of 7%, and is seen through a delay.

    In the fortnight after such a turn, 15% of days are warned of. Fewer would miss more real tails.
    """
    infections = 20 * np.exp(np.cumsum(np.where(DAYS[:70] < 35, 0.15, -0.07)))
    mean = np.convolve(infections, np.hanning(11) / 5)[:70] * np.resize(RATES, 70)
    generator = np.random.default_rng(4)
    series = generator.poisson(mean * generator.gamma(50, 0.02, (2, 70))).astype(float)
    ends = [values[:days] for values in series for days in range(38, 54)]
    assert sum(bool(warning(read(values), "incomplete_tail")) for values in ends) <= len(ends) / 4


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"streams.cases.rolling_mean": 7}, "`gaps` takes each value"),
        ({"streams.cases.likelihood": "binomial"}, "probability past 1"),
        ({"streams.cases.likelihood": "normal", "streams.cases.sd": "empirical"}, "for noise"),
        ({"model.infections": "reported"}, "gaps cannot apply"),
        (
            {"streams.cases.probability": {"logistic_in": "cases", "intercept": 0, "slope": 1}},
            "repeat the weekly pattern",
        ),
    ],
)
def test_what_cannot_be_right_is_refused(read, overrides, words):
    with pytest.raises(InputError, match=words):
        read(wave(200, 1), overrides)
