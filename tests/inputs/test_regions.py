import numpy as np
import pytest

from tests.inputs.project import DATES, RENEWAL, TABLES, assert_mentions, tables_of

NOBODY = [[], [], []]


def test_a_commuting_matrix_goes_out_at_six_and_back_at_eighteen(project):
    project.table("mobility", "from,to,count\nUtsira,03,5\n03,Trøndelag,9\n03,03,n/a\n")
    day = [NOBODY, [[0, 2], [1, 0], [9, 5]], NOBODY, [[0, 1], [2, 0], [5, 9]]]
    assert tables_of(project.load())["mobility"] == [day] * 14


def test_equal_matrices_are_stored_once(project):
    mobility = project.load().model.mobility
    assert len(mobility.matrices) == 1 + 14 + 1
    assert len(set(mobility.by_step[:, 3])) == 1


def test_dated_mobility_with_a_missing_day_is_refused(project):
    project.table("mobility", [row for row in TABLES["mobility"] if row[0] != DATES[4]])
    assert_mentions(project.refusal(), "mobility.csv", "gap", "2021-02-24")
    assert project.load({"end": DATES[3]}).days == 4


def test_dated_mobility_with_a_missing_hour_gets_a_warning(project):
    project.table("mobility", TABLES["mobility"][:-1])
    assert "2021-03-05 hour 18" in project.load().warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "parts"),
    [
        ("mobility", "from,to,count\n03,Trondelag,5\n", ["line 2", 'Did you mean "Trøndelag"']),
        ("imports", "date,region,count\n2021-02-20,3,1\n", ['Did you mean "03"', "zeros"]),
        ("imports", "date,count\n2021-02-20,1\n", ['no column "region"']),
        ("mobility", "hour,from,to,count\n7,03,Utsira,5\n", ["line 2", "0, 6, 12 or 18"]),
        ("mobility", "hour,from,to,count\n06:30,03,Utsira,5\n", ["06:30", "0, 6, 12 or 18"]),
        ("mobility", "time,from,to,count\n0,03,Utsira,5\n12,Utsira,03,5\n", ["hour_column"]),
        ("mobility", "from,to,count\n03,Utsira,\n", ["line 2", "missing"]),
        ("population", "region,population\n03,5\nUtsira,\n", ["line 3", "missing"]),
        ("population", "region,population\nTotal,9\na,4\nb,5\n", ["line 2", "twice"]),
        ("population", "region,population\na,1500000000\nb,1500000000\n", ["2,000,000,000"]),
    ],
)
def test_a_wrong_regional_table_is_refused(project, name, content, parts):
    project.table(name, content)
    assert_mentions(project.refusal(), f"{name}.csv", *parts)


def test_columns_may_have_other_names(project):
    expected = tables_of(project.load())
    project.table("mobility", [["dag", "kl", "fra", "til", "n"], *TABLES["mobility"][1:]])
    names = {"hour_column": "kl", "from_column": "fra", "to_column": "til", "column": "n"}
    config = project.load({"model.mobility": {"file": "mobility.csv", **names}})
    assert tables_of(config) == expected


def test_a_single_number_is_one_region_named_all(project):
    project.table("imports", "date,count\n2021-02-21,4\n")
    model = project.load({"model.population": 5e6, "model.mobility": None}).model
    assert (model.regions, model.population.tolist()) == (("all",), [5_000_000])
    assert model.imports[:3].tolist() == [[0], [4], [0]]


def test_running_totals_of_imports_are_flagged_and_differenced_by_region(project):
    rows = [
        [when, name, (day + 1) * step]
        for name, step in (("03", 2), ("Utsira", 1))
        for day, when in enumerate(DATES)
    ]
    project.table("imports", [TABLES["imports"][0], *rows])
    assert "model.imports.cumulative" in project.load().warnings[0]
    config = project.load({"model.imports.cumulative": True, "start": DATES[2]})
    assert config.model.imports.tolist() == [[2, 0, 1]] * 12


def test_an_empty_import_count_is_zero_and_said_to_be(project):
    project.table("imports", "date,count\n2021-02-20,NA\n2021-02-21,4\n")
    config = project.load({**RENEWAL, "model.imports": "imports.csv"})
    np.testing.assert_array_equal(config.model.imports[:3], [0, 4, 0])
    assert "taken as no imports: 2021-02-20" in config.warnings[0]
