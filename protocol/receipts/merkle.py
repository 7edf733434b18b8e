"""The Merkle tree of RFC 9162, section 2.1, with SHA-256.

With each leaf go its *nodes*: the hashes of the perfect subtrees that end at it, from the leaf's
own upwards. That is two hashes a leaf on average. Any root or path needs only a logarithmic number
of them, so a tree can stay on disk.
"""

from collections.abc import Callable, Iterable, Sequence
from hashlib import sha256

HASH_BYTES = 32


def leaf_hash(leaf: bytes) -> bytes:
    return sha256(b"\0" + leaf).digest()


def _node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\1" + left + right).digest()


def _left_size(size: int) -> int:
    """The largest power of two below it."""
    return 1 << (size - 1).bit_length() - 1


class MerkleTree:
    def __init__(self, size: int = 0, stored: Callable[[int], bytes] = lambda index: b"") -> None:
        """`stored` gives the nodes of the first `size` leaves. Later ones are held in memory."""
        self.size = self._stored_size = size
        self._stored = stored
        self._added: list[bytes] = []

    @staticmethod
    def of(leaves: Iterable[bytes]) -> "MerkleTree":
        tree = MerkleTree()
        for leaf in leaves:
            tree.append(leaf)
        return tree

    def append(self, leaf: bytes) -> bytes:
        """Gives the leaf's nodes."""
        nodes = top = leaf_hash(leaf)
        width = 1
        while self.size & width:
            top = _node_hash(self._hash(self.size + 1 - 2 * width, self.size + 1 - width), top)
            nodes += top
            width *= 2
        self._added.append(nodes)
        self.size += 1
        return nodes

    def root(self, size: int | None = None) -> bytes:
        """Of the whole tree, or of its first `size` leaves."""
        size = self.size if size is None else size
        return self._hash(0, size) if size else sha256().digest()

    def inclusion_path(self, index: int) -> tuple[bytes, ...]:
        path, start, end = [], 0, self.size
        while end - start > 1:
            middle = start + _left_size(end - start)
            if index < middle:
                path.append(self._hash(middle, end))
                end = middle
            else:
                path.append(self._hash(start, middle))
                start = middle
        return tuple(reversed(path))

    def consistency_path(self, old_size: int) -> tuple[bytes, ...]:
        """That the tree begins with its first `old_size` leaves, of which there is at least one."""
        path, start, end = [], 0, self.size
        while end != old_size:
            middle = start + _left_size(end - start)
            if old_size <= middle:
                path.append(self._hash(middle, end))
                end = middle
            else:
                path.append(self._hash(start, middle))
                start = middle
        if start:
            path.append(self._hash(start, end))
        return tuple(reversed(path))

    def _hash(self, start: int, end: int) -> bytes:
        size = end - start
        if size & (size - 1):
            middle = start + _left_size(size)
            return _node_hash(self._hash(start, middle), self._hash(middle, end))
        added = end - 1 - self._stored_size
        nodes = self._added[added] if added >= 0 else self._stored(end - 1)
        at = HASH_BYTES * (size.bit_length() - 1)
        return nodes[at : at + HASH_BYTES]


def is_included(leaf: bytes, index: int, size: int, root: bytes, path: Sequence[bytes]) -> bool:
    """Section 2.1.3.2."""
    climbed = _climb(leaf_hash(leaf), index, size - 1, path) if 0 <= index < size else None
    return climbed is not None and climbed[1] == root


def is_consistent(
    old_size: int, old_root: bytes, size: int, root: bytes, path: Sequence[bytes]
) -> bool:
    """Section 2.1.4.2."""
    if not 0 < old_size < size:
        return 0 < old_size == size and old_root == root and not path
    if not old_size & (old_size - 1):
        path = [old_root, *path]
    index, last = old_size - 1, size - 1
    while index & 1:
        index, last = index >> 1, last >> 1
    return bool(path) and _climb(path[0], index, last, path[1:]) == (old_root, root)


def _climb(node: bytes, index: int, last: int, path: Sequence[bytes]) -> tuple[bytes, bytes] | None:
    """The root of the tree that ends at this node, and that of the whole tree."""
    # Hashes of other lengths could split one node's bytes in another place.
    if any(len(one) != HASH_BYTES for one in (node, *path)):
        return None
    part = whole = node
    for sibling in path:
        if not last:
            return None
        if index & 1 or index == last:
            part, whole = _node_hash(sibling, part), _node_hash(sibling, whole)
            while index and not index & 1:
                index, last = index >> 1, last >> 1
        else:
            whole = _node_hash(whole, sibling)
        index, last = index >> 1, last >> 1
    return None if last else (part, whole)
