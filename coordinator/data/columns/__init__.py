"""From rows of text to series: which column holds what, and for whom."""
