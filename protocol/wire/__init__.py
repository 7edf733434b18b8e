"""How nodes talk: messages, their codec, keys, sockets, links, and the asyncio shell."""
