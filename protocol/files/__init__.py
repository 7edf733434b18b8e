"""Files as people save them: text in any encoding, TOML, tables, and the numbers in them."""
