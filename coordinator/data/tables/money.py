"""The currencies that a cell or a header may name, as patterns for text in small letters."""

SYMBOL = "[€$£¥]"
WHOLE = "euros?|eur|usd|dollars?|gbp|chf|fr|aud|nzd|cad|sek|nok|dkk|kr|pln|zł|czk|kc|huf|jpy|inr"
CURRENCY = f"{SYMBOL}|{WHOLE}"
NAMED_CENTS = "(?:euro?)?(?:cts?|cents?)|centimes?|centimos?|pence|rp|rappen|[oø]e?re|groszy?"
CENTS = f"(?:(?:{WHOLE}) )?(?:{NAMED_CENTS}|c|p|gr)(?: (?:{WHOLE}))?"
