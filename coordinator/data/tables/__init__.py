"""From bytes to rows of text, and the numbers and names in their cells."""
