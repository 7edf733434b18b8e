"""Ways to break the protocol on purpose, each with the checker that must notice."""

from msgspec.structs import replace

from fairtick.coordinator.audit import proofs
from fairtick.coordinator.ledger import differences
from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.coordinator.ticks import dispatch, inquiry, open_tick
from fairtick.coordinator.ticks.attempt import Attempt
from fairtick.coordinator.ticks.inquiry import Inquiry
from fairtick.coordinator.ticks.public_tick import PublicTick
from fairtick.peer import careful, job
from fairtick.peer.bargain import Bargain
from fairtick.peer.careful import CarefulTracker
from fairtick.peer.exact import ExactTracker
from fairtick.protocol.checks.falsehoods import Judge, Untruth
from fairtick.protocol.checks.statements import Testimony
from fairtick.protocol.checks.working import Working
from fairtick.protocol.sealed import disputes
from fairtick.protocol.sealed.disputes import Referee
from fairtick.protocol.sealed.statements import Author
from fairtick.protocol.wire.messages import Job

SABOTAGE = []


def noticed_by(checker, near_seed=0, sealed=False):
    """The search for a schedule that shows it starts at `near_seed`, to save time."""
    return lambda sabotage: SABOTAGE.append((sabotage, checker, near_seed, sealed))


@noticed_by("equals_central", 1)
def settle_without_agreement(patch):
    patch.setattr(Attempt, "agreed", lambda self: True)


@noticed_by("heals", 2)
def never_settle_again(patch):
    patch.setattr(LedgerWriter, "next_provisional", lambda self, after: None)


@noticed_by("final_never_changes", 2)
def forget_that_a_tick_became_final(patch):
    def next_provisional(self, after):
        once = (row for row in self.provisional_history() if row[0] > after)
        return next(once, None)

    patch.setattr(LedgerWriter, "next_provisional", next_provisional)


@noticed_by("adds_up", 11)
def pay_the_average_unshifted(patch):
    settle = open_tick.settle

    def unshifted(*arguments, **options):
        settlement = settle(*arguments, **options)
        settlement.payoffs.update({m: x - settlement.shift for m, x in settlement.payoffs.items()})
        return settlement

    patch.setattr(open_tick, "settle", unshifted)


@noticed_by("adds_up")
def overlook_changed_figures(patch):
    patch.setattr(differences, "_figures", lambda before, after: iter(()))


@noticed_by("names_no_honest_peer", 18)
def keep_the_rules_from_the_peers(patch):
    patch.setattr(dispatch, "Job", lambda *parts, rules, **named: Job(*parts, **named))


@noticed_by("equals_central", 28)
def report_the_pool_unchecked(patch):
    patch.setattr(ExactTracker, "_is_right", lambda self, outcome: True)


@noticed_by("names_no_honest_peer", 33)
def take_claims_on_trust(patch):
    patch.setattr(Bargain, "_looked_up", lambda self, claim: claim)


@noticed_by("names_no_honest_peer", 33)
def report_a_point_that_is_not_stable(patch):
    patch.setattr(Bargain, "is_stable", lambda self: True)


@noticed_by("equals_central", 84)
def take_the_word_of_peers_who_cannot_check(patch):
    def is_vouched_for(self, attempt):
        return all(map(attempt.keys.get, self._players)) and attempt.agreed()

    patch.setattr(PublicTick, "_is_vouched_for", is_vouched_for)


@noticed_by("equals_central", 287)
def take_the_word_of_those_who_are_there(patch):
    def is_vouched_for(self, attempt):
        return self._inquiry.split.checked_by_peers and attempt.agreed()

    patch.setattr(PublicTick, "_is_vouched_for", is_vouched_for)


@noticed_by("equals_central", 861)
def pay_the_reports_in_hand_at_the_deadline(patch):
    close = PublicTick._close

    def with_reports(self, answers, missing, notes, now_s):
        jobs = filter(None, (self._fallback, self._attempt)) if "deadline" in str(notes) else ()
        in_hand = [report for job in jobs for report in job.in_order()]
        close(self, in_hand or answers, missing, notes, now_s)

    patch.setattr(PublicTick, "_close", with_reports)


@noticed_by("names_liars", 49)
def examine_no_report(patch):
    patch.setattr(Inquiry, "examine", lambda self, attempt: [])


@noticed_by("names_liars", 1412)
def examine_no_gossip(patch):
    patch.setattr(careful, "BLATANT", 1e300)


@noticed_by("names_no_honest_peer", 213)
def pass_on_what_was_told(patch):
    patch.setattr(CarefulTracker, "_in_our_figures", lambda self, member, message: message)


@noticed_by("names_no_honest_peer", 16)
def verify_no_signature(patch):
    patch.setattr(Testimony, "is_signed_by", lambda self, key, digest: True)


@noticed_by("names_no_honest_peer", 168)
def sign_for_no_job_in_particular(patch):
    for module in (job, inquiry, proofs):
        patch.setattr(module, "job_digest", lambda job, rules: b"")


@noticed_by("names_no_honest_peer", 16)
def believe_any_accuser(patch):
    def upheld(self, accuser, report):
        said = report.accusation
        return said and (Testimony(said.author, accuser, said.said), Untruth("share", "so it says"))

    patch.setattr(Judge, "upheld", upheld)


@noticed_by("names_no_honest_peer")
def allow_for_no_rounding(patch):
    patch.setattr(Working, "unit", 0.0)


@noticed_by("proves")
def keep_a_proof_without_its_signature(patch):
    def unsigned(statement):
        return statement._replace(message=replace(statement.message, signature=b""))

    patch.setattr(inquiry, "_bare", unsigned)


@noticed_by("names_liars", 6, sealed=True)
def do_no_work_again(patch):
    patch.setattr(Referee, "_follows", lambda self, said, replayed: True)


@noticed_by("names_liars", 18, sealed=True)
def take_any_payoff_for_right(patch):
    patch.setattr(Referee, "is_right", lambda self, name, report, level=0: True)


@noticed_by("names_no_honest_peer", 5, sealed=True)
def ask_for_the_same_sines_everywhere(patch):
    patch.setattr(disputes, "are_alike", lambda one, other, grain: one == other)


@noticed_by("names_no_honest_peer", 14, sealed=True)
def take_a_neighbours_word_for_what_a_peer_said(patch):
    patch.setattr(Author, "has_signed", lambda self, said, key: True)
