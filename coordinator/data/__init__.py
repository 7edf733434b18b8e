"""From users' data to samples, by one pipeline.

    bytes  → rows     tables/
    rows   → series   columns/, with times/ for the way to UTC; formats/ for known exports
    series → ticks    times/intervals
    ticks  → samples  subjects/, with meters/ and prices/

feeds/ drives it: once for a file or for arrays, and for a live feed as its lines come.
"""
