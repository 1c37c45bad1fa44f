from datetime import date

import pytest
from sqlalchemy import update

from stillwatch_edge.store import labelled, schema
from stillwatch_edge.store.answers import Answer, Verdict, answer_prompt
from stillwatch_edge.store.roster import find_wearer
from stillwatch_models.diary import Activity
from stillwatch_models.scoring import DRIVERS, load_models
from tests.support.clinic import day, dose, label, local, record, record_days
from tests.support.labels import add_prompt
from tests.support.web import Web


@pytest.fixture
def web(any_store):
    with Web(any_store) as web:
        yield web


@pytest.fixture
def child(web):
    return web.child(tz="America/Chicago", group="Class")


@pytest.fixture
def get(web, child):
    client = web.client("clinician", child)

    def get(name, status=200, **query):
        answer = client.get(f"/api/v1/children/{child.id}/{name}", params=query)
        assert answer.status_code == status, answer.text
        return answer.json()

    return get


def cells(get, **query):
    return {each["time"][:5]: each for each in get("heat-map", **query)["items"]}


def test_a_child_without_data_has_no_score(get):
    summary = get("summary")
    assert (summary["score"], summary["model"], summary["scale"]) == (None, None, None)
    assert get("comparison")["verdict"] == "too_few_days"
    assert {minute["context"] for minute in get("timeline")["minutes"]} == {"no_data"}


def test_days_weigh_the_same_and_thin_ones_do_not_count(web, child, get):
    record(web.store, child, day(0), "09:00", ("quiet", 300, 0.2))
    record(web.store, child, day(1), "09:00", ("quiet", 20, 0.6), ("active", 40, 0.9))
    record(web.store, child, day(2), "09:00", ("quiet", 59, 1.0))
    record(web.store, child, day(3), "09:00", ("quiet", 9, 1.0), ("active", 90, 0.9))
    summary = get("summary")
    assert (summary["score"], summary["counted_days"], summary["valid_days"]) == (0.4, 2, 3)
    assert [each["score"] for each in get("daily-scores")["items"]] == [0.2, 0.6, 1.0, 1.0]


def test_missing_time_is_missing_and_never_a_zero(web, child, get):
    plan = ("quiet", 60, 0.5), (None, 30, None), ("no_data", 30, None), ("not_worn", 30, 0.0)
    record(web.store, child, day(0), "09:00", *plan)
    record_days(web.store, child, [0.5], first=2)
    shown = cells(get, last=day(0))
    assert [shown[at]["shows"] for at in ("09:30", "10:00", "10:30", "11:00")] == [
        *("quiet", "no_data", "no_data", "not_worn")
    ]
    assert sum(cell["score"] is not None for cell in shown.values()) == 2
    lines = get("daily-scores")["items"]
    assert [(each["score"], each["wear"]["no_data"]) for each in lines] == [
        *((0.5, 1350), (None, 1440), (0.5, 1380))
    ]
    assert (get("summary")["score"], get("summary")["days_without_data"]) == (0.5, 1)


@pytest.mark.parametrize(("on", "hours"), [(date(2026, 3, 8), 23), (date(2026, 11, 1), 25)])
def test_a_day_on_which_the_clocks_change(web, child, get, on, hours):
    record(web.store, child, on, "00:00", ("quiet", 120, 0.2), ("quiet", 60 * hours - 120, 0.6))
    timeline, (line,) = get("timeline"), get("daily-scores")["items"]
    assert len({minute["start"] for minute in timeline["minutes"]}) == 60 * hours
    assert [half["scored_minutes"] for half in timeline["half_hours"]] == [30] * 2 * hours
    assert (line["hours"], line["wear"]["quiet"], line["wear"]["no_data"]) == (hours, 60 * hours, 0)
    shown = cells(get)
    expected = {23: (0.2, "no_data"), 25: (0.4, "quiet")}[hours]
    assert (shown["01:30"]["score"], shown["02:00"]["shows"]) == expected
    assert shown["23:30"]["scored_minutes"] == 30


@pytest.mark.parametrize("zone", ["Asia/Kathmandu", "Pacific/Kiritimati", "Pacific/Pago_Pago"])
def test_days_follow_the_child_s_own_clock(web, zone):
    child = web.child("Far away", zone)
    record(web.store, child, day(0), "23:00", ("quiet", 60, 0.2), ("quiet", 60, 0.8))
    client = web.client()
    for on, score in ((day(0), 0.2), (day(1), 0.8)):
        answer = client.get(f"/api/v1/children/{child.id}/summary?first={on}&last={on}").json()
        assert (answer["score"], answer["scored_minutes"]) == (score, 60)


def test_each_filter_and_each_breakdown(web, child, get):
    record(
        web.store, child, day(0), "09:00", ("quiet", 60, 0.2), (None, 480, 0), ("quiet", 60, 0.4)
    )
    record(web.store, child, day(5), "09:00", ("quiet", 60, 0.8), ("active", 30, 0.9))
    at_school = {"activity": Activity.SCHOOL, "place": "school", "day_type": "in-person school"}
    label(web.store, child, day(0), "09:00", "09:30", **at_school, medicated=False)
    dose(web.store, child, day(5))
    for query, score in [
        ({}, 0.55),
        ({"since": "17:00", "until": "08:00"}, 0.4),
        ({"weekday": "weekend"}, 0.8),
        ({"weekday": "monday", "until": "12:00"}, 0.2),
        ({"activity": "at school"}, 0.2),
        ({"place": "school"}, 0.2),
        ({"place": "nowhere"}, None),
        ({"day_type": "in-person school"}, 0.3),
        ({"medication": "yes"}, 0.8),
        ({"medication": "no"}, 0.3),
        ({"dose": "Medicine 10 mg"}, 0.8),
        ({"context": "active"}, None),
        ({"first": day(1)}, 0.8),
    ]:
        assert get("summary", **query)["score"] == score, query
    breakdowns = get("summary")["breakdowns"]
    parts_of_day = {part["name"]: part["score"] for part in breakdowns.pop("time_of_day")}
    assert parts_of_day == {"morning": 0.5, "evening": 0.4}
    assert len(breakdowns) == 6
    for facet, parts in breakdowns.items():
        for part in parts:
            assert get("summary", **{facet: part["name"]})["score"] == part["score"]
    assert cells(get, last=day(0), place="school")["18:00"]["shows"] == "left_out"


def test_a_parent_s_labels_outrank_the_detector(web, child, get):
    plan = ("quiet", 60, 0.2), ("quiet", 10, 0.9), ("quiet", 20, 0.2), ("active", 30, 0.6)
    record(web.store, child, day(0), "09:00", *plan)
    at_s = add_prompt(web.store, child, local(child, day(0), "10:06"))
    with web.store.write() as connection:
        answer_prompt(connection, child.id, at_s, Answer(Verdict.NOT_SITTING), now_s=at_s)
    label(web.store, child, day(0), "10:30", activity=Activity.QUIET)
    with web.store.read() as connection:
        (stored,) = labelled.rows_between(connection, labelled.days, child.id)
        minutes = labelled.rows_between(connection, labelled.minutes, child.id)
    assert get("summary")["score"] == stored.risk == 0.309
    timeline = get("timeline")
    shown = [(m["context"], m["score"]) for m in timeline["minutes"] if m["context"] != "no_data"]
    assert shown == [(row.context, row.risk) for row in minutes]
    assert [prompt["answer"] for prompt in timeline["prompts"]] == ["not_sitting"]


def test_every_score_names_what_raised_it(web, child, get):
    record_days(web.store, child, [0.7])
    add_prompt(web.store, child, local(child, day(0), "09:30"))
    timeline, expected = get("timeline"), [(DRIVERS["jitter"], 0.9), (DRIVERS["size"], 0.1)]
    minute, half_hour = timeline["minutes"][540], timeline["half_hours"][18]
    for scored in (get("summary"), minute, half_hour, timeline["prompts"][0]):
        assert [(each["words"], each["share"]) for each in scored["raised_by"]] == expected


def test_the_scale_against_the_reference_and_the_baseline(web, child, get):
    reference = load_models().reference
    record_days(web.store, child, [round(reference[50], 3)] * 7 + [0.99] * 2)
    first_week = get("summary", last=day(6))["scale"]
    assert (first_week["reference"]["percentile"], first_week["baseline"]) == (50, None)
    later = get("summary", first=day(7))["scale"]
    assert (later["reference"]["beyond"], later["reference"]["high_share"]) == (True, 1)
    baseline = later["baseline"]
    assert (baseline["last"], baseline["shared_days"]) == (str(day(6)), 0)
    assert (baseline["score"], baseline["percentile"]) == (round(reference[50], 3), 100)


def test_a_small_group_gives_away_no_other_child_s_score(web, child, get):
    record_days(web.store, child, [0.35])

    def add_peer(name, score, group="Class", model=None, **options):
        record_days(web.store, web.child(name, group=group, **options), [score], model=model)

    for number in range(1, 5):
        add_peer(f"Peer {number}", number / 10)
    add_peer("Other class", 0.9, "Other")
    add_peer("Other model", 0.9, model="cohort-1")
    add_peer("Simulated", 0.9, simulated=True)
    add_peer("Withdrawn", 0.9)
    with web.store.write() as connection:
        connection.execute(update(schema.wearers).filter_by(name="Withdrawn").values(withdrawn_s=1))
    assert get("summary")["scale"]["group"] is None
    owner = web.client()
    owners = owner.get(f"/api/v1/children/{child.id}/summary").json()
    assert owners["scale"]["group"]["children"] == 4
    assert "4 other children" not in owner.get(f"/children/{child.id}/report").text
    add_peer("Peer 5", 0.5)
    group = get("summary")["scale"]["group"]
    assert (group["children"], group["p50"], group["percentile"]) == (5, 0.3, 60)
    with web.store.read() as connection:
        seen = [find_wearer(connection, f"Peer {number}") for number in range(1, 5)]
    sees_four = web.client("clinician", child, *seen)
    assert sees_four.get(f"/api/v1/children/{child.id}/summary").json()["scale"]["group"] is None


def test_two_models_scores_are_never_pooled_or_compared(web, child, get):
    record_days(web.store, child, [0.2] * 5)
    record_days(web.store, child, [0.8] * 5, first=5, model="cohort-1")
    shipped, summary = load_models().risk_name, get("summary")
    assert (summary["score"], summary["other_models"]) == (0.8, {shipped: 300})
    assert (summary["scale"]["reference"], summary["raised_by"]) == (None, [])
    assert get("summary", model=shipped)["score"] == 0.2
    assert cells(get, limit=48)["09:00"]["shows"] == "other_model"
    comparison = get("comparison")
    assert (comparison["verdict"], comparison["difference"]) == ("different_models", None)


@pytest.mark.parametrize(
    ("after", "verdict"),
    [
        ([0.3, 0.35, 0.25, 0.3, 0.3], "lower"),
        ([0.7, 0.75, 0.65, 0.7, 0.7], "higher"),
        ([0.2, 0.7, 0.3, 0.6, 0.45], "no_clear_change"),
        ([0.1] * 4, "too_few_days"),
    ],
)
def test_a_comparison_is_cut_where_a_new_dose_began(web, child, get, after, verdict):
    record_days(web.store, child, [0.5, 0.55, 0.45, 0.5, 0.5, 0.52, 0.48, *after])
    for number in range(7 + len(after)):
        dose(web.store, child, day(number), amount="5 mg" if number < 7 else "10 mg")
    found = get("comparison")
    assert (found["verdict"], found["b"]["first"]) == (verdict, str(day(7)))
    assert found["a"]["doses"] == {"Medicine 5 mg": 7}
    if verdict == "too_few_days":
        assert (found["difference"], found["interval"]) == (None, None)
    else:
        assert found["difference"] == pytest.approx(sum(after) / 5 - 0.5)


@pytest.mark.parametrize(
    "query",
    [
        {"first": "soon"},
        {"first": "2026-02-02", "last": "2026-02-01"},
        {"first": "2020-01-01", "last": "2026-02-01"},
        {"last": "9999-12-31"},
        {"since": "25:00"},
        {"since": "10:00+02:00"},
        {"context": "lively"},
        {"a_first": day(0)},
        {"a_first": day(0), "a_last": day(5), "b_first": day(5), "b_last": day(9)},
    ],
)
def test_a_bad_query_is_refused(get, query):
    assert get("comparison", status=422, **query)["detail"]


def test_lists_are_paged_and_described(web, child, get):
    record_days(web.store, child, [0.1, 0.2, 0.3])
    first = get("daily-scores", limit=2, context="quiet")
    rest = web.client().get(first["next"]).json()
    assert [each["score"] for each in first["items"] + rest["items"]] == [0.1, 0.2, 0.3]
    paths = web.anonymous().get("/openapi.json").json()["paths"]
    described = paths["/api/v1/children/{child_id}/daily-scores"]["get"]["parameters"]
    assert {"first", "place", "limit"} <= {each["name"] for each in described}
