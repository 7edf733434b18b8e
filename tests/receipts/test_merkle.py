"""The tree against the definitions of RFC 9162, and against Certificate Transparency's vectors."""

from hashlib import sha256

from fairtick.protocol.receipts.merkle import MerkleTree, is_consistent, is_included

# RFC 6962's usual test vectors, as github.com/transparency-dev/merkle gives them.
LEAVES = ["", "00", "10", "2021", "3031", "40414243", "5051525354555657"]
LEAVES += ["606162636465666768696a6b6c6d6e6f"]
ROOTS = {
    0: "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
    1: "6e340b9cffb37a989ca544e6bb780a2c78901d3fb33738768511a30617afa01d",
    3: "aeb6bcfe274b70a14fb067a5e5578264db0fa9b51af5e0ba159158f329e06e77",
    7: "ddb89be403809e325750d3d263cd78929c2942b7942a34b77e122c9594a74c8c",
    8: "5dc9da79a70659a9ad559cb701ded9a2ab9d823aad2f4960cfe370eff4604328",
}
MANY = [bytes([number]) for number in range(35)]


def split(leaves):
    return max(2**power for power in range(8) if 2**power < len(leaves))


def mth(leaves):
    if len(leaves) == 1:
        return sha256(b"\0" + leaves[0]).digest()
    k = split(leaves)
    return sha256(b"\1" + mth(leaves[:k]) + mth(leaves[k:])).digest()


def path(m, leaves):
    if len(leaves) == 1:
        return ()
    k = split(leaves)
    if m < k:
        return (*path(m, leaves[:k]), mth(leaves[k:]))
    return (*path(m - k, leaves[k:]), mth(leaves[:k]))


def subproof(m, leaves, whole=True):
    if m == len(leaves):
        return () if whole else (mth(leaves),)
    k = split(leaves)
    if m <= k:
        return (*subproof(m, leaves[:k], whole), mth(leaves[k:]))
    return (*subproof(m - k, leaves[k:], False), mth(leaves[:k]))


def spoilt(hashes):
    yield (*hashes, bytes(32))
    for at in range(len(hashes)):
        yield (*hashes[:at], *hashes[at + 1 :])
        yield (*hashes[:at], bytes(32), *hashes[at + 1 :])


def test_the_published_roots():
    tree = MerkleTree.of(map(bytes.fromhex, LEAVES))
    assert {size: tree.root(size).hex() for size in ROOTS} == ROOTS


def test_every_path_is_the_rfcs_and_holds_only_as_it_is():
    for size in range(1, len(MANY) + 1):
        leaves = MANY[:size]
        tree, root = MerkleTree.of(leaves), mth(leaves)
        assert tree.root() == root
        for at, leaf in enumerate(leaves):
            assert (hashes := tree.inclusion_path(at)) == path(at, leaves)
            assert is_included(leaf, at, size, root, hashes)
            assert not is_included(leaf, at + 1, size, root, hashes)
            assert not any(is_included(leaf, at, size, root, one) for one in spoilt(hashes))

            old, old_root = at + 1, mth(leaves[: at + 1])
            assert (hashes := tree.consistency_path(old)) == subproof(old, leaves)
            assert is_consistent(old, old_root, size, root, hashes)
            assert not is_consistent(old, bytes(32), size, root, hashes)
            assert not any(is_consistent(old, old_root, size, root, one) for one in spoilt(hashes))


def test_a_tree_goes_on_from_stored_nodes():
    first = MerkleTree()
    stored = [first.append(leaf) for leaf in MANY[:21]]
    tree = MerkleTree(21, stored.__getitem__)
    for leaf in MANY[21:]:
        tree.append(leaf)
    assert (tree.root(), tree.inclusion_path(3)) == (mth(MANY), path(3, MANY))
