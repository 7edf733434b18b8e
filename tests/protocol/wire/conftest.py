import asyncio

import pytest

from tests.protocol.wire.nodes import Node


@pytest.fixture
async def nodes():
    made = []

    def make(*arguments, **options):
        made.append(Node(*arguments, **options))
        return made[-1]

    async def until(condition, action=lambda: None):
        async with asyncio.timeout(60):
            while not condition():
                action()
                await asyncio.sleep(0.01)
                for node in made:
                    node.got += node.links.receive() if node.links and not node.paused else []

    make.until = until
    yield make
    for node in made:
        node.close()
