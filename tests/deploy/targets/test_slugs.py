import re
import unicodedata

from hypothesis import given, settings
from hypothesis import strategies as st

from fairtick.coordinator.data.tables.names import name_key
from fairtick.deploy.targets.slugs import MAX_DEPLOYMENT_NAME, peer_slug
from tests.deploy.targets.markets import ODD_NAMES

DNS_LABEL = re.compile(r"[a-z]([a-z0-9-]{0,61}[a-z0-9])?")
names = st.one_of(st.text(min_size=1, max_size=200), st.text("aA-_ 1é", min_size=1, max_size=40))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(names, max_size=8))
def test_slugs_are_distinct_dns_labels(drawn):
    members = {name_key(name) for name in (*drawn, *ODD_NAMES)}
    # A member may even be named after another's slug.
    members |= {peer_slug(name).removeprefix("peer-") for name in members}
    slugs = {peer_slug(name) for name in members}
    assert len(slugs) == len(members)
    assert all(DNS_LABEL.fullmatch(f"{'n' * MAX_DEPLOYMENT_NAME}-{slug}") for slug in slugs)


def test_slugs_never_change():
    """Keys are found by them, so another slug would mean another key."""
    assert peer_slug("h001") == "peer-h001"
    assert peer_slug("Haus 3") == "peer-haus-3--t5jwvgpg"
    assert (
        peer_slug("École")
        == peer_slug(unicodedata.normalize("NFD", "École"))
        == "peer-ecole--ro6umhwo"
    )
