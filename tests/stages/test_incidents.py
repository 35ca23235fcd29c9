import msgspec
from hypothesis import given
from hypothesis import strategies as st

from stringwatch.schemas import Location, Verdict
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.plant import Maintenance, Plant
from stringwatch.schemas.times import DAY, SECOND, to_ns
from stringwatch.schemas.verdicts import Verdicts
from stringwatch.stages.incidents import GroupState, IncidentStage, describe, silence, waiting

STRINGS = ("a", "b", "c")


def says(second, state, string="a", kind="outage", hold=0, since=None, **more):
    since_ns = None if since is None else since * SECOND
    return Verdict(
        string=string,
        time_ns=second * SECOND,
        state=state,
        kind=kind,
        hold_ns=hold * SECOND,
        since_ns=since_ns,
        **more,
    )


def message(method, through, *verdicts, strings=STRINGS, **more):
    return Verdicts(
        group="g",
        method=method,
        model="m1",
        input="windows",
        through_ns=through * SECOND,
        verdicts=list(verdicts),
        strings=strings,
        **more,
    )


class Run:
    """The state is stored and read back after every message."""

    def __init__(self, *messages, methods=("peers",), maintenance=()):
        self.stage = IncidentStage(Plant(maintenance=maintenance), dict.fromkeys(methods, "windows"))
        self.state, self.told = GroupState("g"), {}
        self.feed(*messages)

    def feed(self, *messages):
        for each in messages:
            self.told.update((incident.id, incident) for incident in self.stage.step([each], self.state))
            self.state = msgspec.convert(unpack(pack(self.state)), GroupState)
        return self.incidents

    @property
    def incidents(self):
        return sorted(self.told.values(), key=lambda each: (each.detected_at, each.id))


def seconds(incident):
    moments = incident.started_at, incident.detected_at, incident.ended_at
    return tuple(moment and to_ns(moment) // SECOND for moment in moments)


def test_a_verdict_must_stand_for_its_hold():
    run = Run(message("peers", 14, says(10, "abnormal", hold=5, since=8)))
    assert run.incidents == []
    (incident,) = run.feed(message("peers", 20))
    assert (incident.state, seconds(incident)) == ("open", (8, 15, None))
    assert Run(message("peers", 20, says(10, "abnormal", hold=5), says(12, "normal"))).incidents == []
    assert Run(message("peers", 20, says(10, "abnormal", hold=5), says(12, "unknown"))).incidents == []


def test_a_flicker_and_a_night_leave_one_incident_with_all_its_loss():
    verdicts = (
        says(10, "abnormal", lost_wh=1.0),
        says(20, "normal", hold=5, lost_wh=10.0),
        says(22, "abnormal", lost_wh=0.0),
        says(30, "unknown", lost_wh=8.0),
        says(90, "abnormal", since=22, lost_wh=9.0),
        says(100, "normal", hold=5, since=98, lost_wh=20.0),
    )
    run = Run(message("peers", 200, *verdicts))
    (incident,) = run.incidents
    assert (incident.state, seconds(incident), incident.energy_lost_wh) == ("closed", (10, 10, 98), 30)
    assert describe.status(run.state).energy_lost_wh == [30, 0, 0]


def test_methods_that_see_one_fault_give_one_incident():
    peers = says(10, "abnormal", kind="power_loss", lost_wh=5.0, measured_w=600.0, expected_w=1000.0)
    rbf = says(12, "abnormal", kind="modules_out", location=Location(modules=4), lost_wh=7.0, since=9)
    run = Run(message("peers", 20, peers), message("rbf", 20, rbf), methods=("peers", "rbf"))
    (incident,) = run.incidents
    assert (incident.kind, incident.location.modules, incident.severity) == ("modules_out", 4, "major")
    assert [(each.method, each.kind) for each in incident.evidence] == [
        ("rbf", "modules_out"),
        ("peers", "power_loss"),
    ]
    assert (incident.energy_lost_wh, seconds(incident)) == (5, (9, 10, None))
    status = describe.status(run.state)
    assert (status.state, status.open_incidents) == (["fault", "ok", "ok"], [1, 0, 0])

    assert run.feed(message("peers", 30, says(25, "normal")), message("rbf", 30))[0].state == "open"
    assert run.feed(message("peers", 40), message("rbf", 40, says(35, "normal")))[0].state == "closed"


def test_a_hazard_guessed_from_the_loss_alone_is_not_critical():
    def severity(method):
        verdict = says(1, "abnormal", kind="ground_fault", measured_w=900.0, expected_w=1000.0)
        return Run(message(method, 2, verdict), methods=(method,)).incidents[0].severity

    assert (severity("bham"), severity("zones")) == ("minor", "critical")


def test_a_weak_string_can_also_have_an_outage():
    verdicts = says(10, "abnormal", kind="weak_string"), says(20, "abnormal"), says(30, "normal")
    found = Run(message("peers", 40, *verdicts)).incidents
    assert [(each.kind, each.state) for each in found] == [("weak_string", "open"), ("outage", "closed")]


def test_a_group_fault_absorbs_its_strings_and_lets_go_of_one_that_stays_down():
    strings = [says(10, "abnormal", name) for name in STRINGS]
    run = Run(message("peers", 20, *strings, says(10, "abnormal", "")))
    assert [(each.strings, each.severity) for each in run.incidents] == [(list(STRINGS), "critical")]
    found = run.feed(message("peers", 40, *(says(30, "normal", name) for name in ("", "a", "b"))))
    assert [(each.strings, each.state) for each in found] == [(list(STRINGS), "closed"), (["c"], "open")]


def test_a_string_told_just_before_its_group_is_closed_without_counting_its_loss_twice():
    verdicts = says(10, "abnormal", lost_wh=1.0), says(12, "abnormal", "", since=10, lost_wh=3.0)
    string, group = Run(message("peers", 20, *verdicts)).incidents
    assert (string.state, string.energy_lost_wh, group.energy_lost_wh) == ("closed", None, 3)
    assert group.id in string.action


def test_maintenance_mutes_but_records_until_the_fault_outlasts_it():
    window = Maintenance(5 * SECOND, 50 * SECOND, "g", ("a",))
    run = Run(message("peers", 20, says(10, "abnormal"), says(11, "abnormal", "b")), maintenance=(window,))
    assert [(each.muted, each.severity) for each in run.incidents] == [(True, "info"), (False, "major")]
    assert describe.status(run.state).state == ["ok", "fault", "ok"]
    assert [each.muted for each in run.feed(message("peers", 60))] == [False, False]


def test_a_hold_goes_on_when_the_set_of_strings_changes():
    run = Run(message("peers", 11, says(10, "abnormal", hold=5)), message("peers", 20, strings=("a", "b")))
    assert [seconds(each) for each in run.incidents] == [(10, 15, None)]


def test_a_slow_method_is_left_behind_and_still_heard():
    run = Run(message("peers", 20, says(10, "abnormal")), methods=("peers", "rbf"))
    (stream,) = run.state.streams.values()
    assert (run.incidents, run.stage.lagging(stream, 20 * SECOND)) == ([], ["rbf"])
    (incident,) = run.stage.go_on_without(["rbf"], stream, run.state)
    (later,) = run.feed(message("rbf", 20, says(9, "abnormal")))
    assert (later.id, len(later.evidence)) == (incident.id, 2)
    assert next(iter(run.state.streams.values())).behind == []


def left_behind(*methods, through=60):
    run = Run(message("window", through), methods=methods)
    run.stage.go_on_without(list(methods), stream_of(run), run.state)
    return run


def stream_of(run):
    (stream,) = run.state.streams.values()
    return stream


def test_methods_that_return_to_a_backlog_give_one_incident():
    methods = "anfis", "baseline"
    backlog = (
        message("anfis", 60, says(10, "abnormal", hold=1), says(20, "normal")),
        message("baseline", 60, says(12, "abnormal", hold=1), says(21, "normal")),
    )
    run = left_behind(*methods)
    assert run.feed(backlog[0]) == []
    (incident,) = run.feed(backlog[1])
    assert [incident] == Run(*backlog, methods=methods).incidents
    assert (len(incident.evidence), stream_of(run).behind) == (2, [])


def test_a_late_method_is_given_up_on_only_if_it_holds_up_another():
    run = left_behind("anfis", "baseline")
    run.feed(message("anfis", 5))
    assert waiting.late_target_ns(stream_of(run)) == 0
    run.feed(message("anfis", 30, says(10, "abnormal")))
    slow = run.stage.lagging(stream_of(run), 60 * SECOND, waiting.late_target_ns(stream_of(run)))
    assert slow == ["baseline"]
    assert [seconds(each) for each in run.stage.go_on_without(slow, stream_of(run), run.state)] == [
        (10, 10, None)
    ]
    run.feed(message("anfis", 60))
    assert (stream_of(run).behind, describe.status(run.state).state) == (["baseline"], ["fault", "ok", "ok"])
    (incident,) = run.feed(message("baseline", 40, says(12, "abnormal")))
    assert len(incident.evidence) == 2


def test_a_method_that_goes_away_within_a_hold_does_not_turn_a_blip_into_an_incident():
    run = Run(message("anfis", 11, says(10, "abnormal", hold=5)), message("window", 60), methods=["anfis"])
    assert run.stage.go_on_without(["anfis"], stream_of(run), run.state) == []
    assert describe.status(run.state).state == ["unknown"] * 3
    assert run.feed(message("anfis", 60, says(12, "normal"))) == []


def test_the_waiting_verdicts_of_a_method_taken_out_of_service_are_dropped():
    run = left_behind("anfis", "baseline")
    run.feed(message("anfis", 30, says(10, "abnormal")))
    run.stage = IncidentStage(Plant(), {"baseline": "windows"})
    run.stage.retire(run.state)
    assert (run.feed(message("baseline", 60)), stream_of(run).behind) == ([], [])


def test_a_method_taken_out_of_service_holds_no_incident_open():
    run = Run(message("peers", 20, says(10, "abnormal", lost_wh=2.0)))
    assert run.stage.retire(run.state) == []
    (incident,) = IncidentStage(Plant(), {"rbf": "windows"}).retire(run.state)
    assert (incident.state, seconds(incident), incident.energy_lost_wh) == ("closed", (10, 10, 20), 2)


opinions = st.lists(
    st.tuples(
        st.sampled_from(["abnormal", "normal", "unknown"]), st.sampled_from(["", "a", "b"]), st.integers(0, 3)
    ),
    min_size=12,
    max_size=12,
)


@given(opinions, opinions, st.randoms(use_true_random=False))
def test_arrival_order_and_repeats_after_a_crash_change_nothing(first, second, rng):
    def stream(method, drawn):
        verdicts = [
            says(2 * k + 1, state, string, hold=hold) for k, (state, string, hold) in enumerate(drawn)
        ]
        return [message(method, 2 * k + 2, verdict) for k, verdict in enumerate(verdicts)]

    methods = ("peers", "rbf")
    streams = [stream("peers", first), stream("rbf", second)]
    in_step = Run(*(each for pair in zip(*streams, strict=True) for each in pair), methods=methods)
    crash = rng.randrange(12)
    streams[0] = streams[0][:crash] + streams[0][rng.randint(0, crash) :]
    turns = [k for k, own in enumerate(streams) for _ in own]
    rng.shuffle(turns)
    shuffled = [streams[k].pop(0) for k in turns]
    assert Run(*shuffled, methods=methods).incidents == in_step.incidents
    assert left_behind(*methods, through=24).feed(*shuffled) == in_step.incidents


def test_silence_counts_only_for_a_live_group_that_was_producing():
    def after_quiet(now_ns, last_w, quiet_s=40):
        run = Run()
        for second, power_w in ((100, 900.0), (101, last_w)):
            run.feed(message("peers", second, power_w=[power_w] * 3))
            silence.heard(run.state, now_ns)
        return run, silence.unheard(run.state) if silence.overdue(run.state, quiet_s * SECOND) else None

    assert after_quiet(DAY, 800.0)[1] is None  # a replay
    assert after_quiet(101 * SECOND, 5.0)[1] is None  # dusk
    assert after_quiet(101 * SECOND, 800.0, quiet_s=10)[1] is None
    run, verdict = after_quiet(101 * SECOND, 800.0)
    (opened,) = run.stage.declare(silence.METHOD, verdict, run.state)
    assert (opened.category, opened.strings, seconds(opened)) == ("no_data", list(STRINGS), (101, 131, None))
    run.feed(message("peers", 200))
    (closed,) = run.stage.declare(silence.METHOD, silence.heard(run.state, 200 * SECOND), run.state)
    assert (closed.id, seconds(closed)) == (opened.id, (101, 131, 200))
