from fairtick.coordinator.ticks.presence import Presence
from fairtick.coordinator.ticks.schedule import Timing, make_schedule
from fairtick.protocol.wire.messages import Hello

SCHEDULE = make_schedule(Timing(silence_s=6), 1, live=False, sequential=False)


class Watch:
    """One member, and a clock that moves a beat at a time."""

    def __init__(self):
        self.presence, self.now_s = Presence({"a": ""}, SCHEDULE, 1, {}, 0.0), 0.0

    def hear(self, incarnation=1, **fields):
        self.presence.greet("a", Hello(incarnation, **{"directory": 1} | fields), self.now_s)

    def seconds_until_away(self):
        since_s = self.now_s
        while self.presence.up:
            self.presence.review(self.now_s)
            self.now_s += SCHEDULE.beat_s
        return self.now_s - since_s - 2 * SCHEDULE.beat_s


def test_a_peer_is_up_only_once_it_hears_us_and_knows_its_neighbours():
    watch = Watch()
    watch.hear(directory=0)
    watch.hear(unanswered=6)
    assert not watch.presence.up
    watch.hear()
    assert watch.presence.up == {"a"}


def test_a_wrong_suspicion_earns_more_time_and_a_real_restart_does_not():
    watch, allowed_s = Watch(), []
    for incarnation in (1, 2, 2, 2, 2):
        watch.hear(incarnation)
        allowed_s.append(watch.seconds_until_away())
    assert allowed_s == [6, 6, 12, 24, 24]


def test_time_for_which_the_coordinator_was_stopped_is_not_held_against_a_peer():
    watch = Watch()
    watch.hear()
    watch.presence.review(1_000)
    assert watch.presence.up == {"a"}


def test_two_peers_with_one_key_are_reported_once():
    watch = Watch()
    for turn in range(100):
        watch.hear(turn % 2)
    assert watch.presence.news == [("restarted", "a"), ("running twice", "a")]
