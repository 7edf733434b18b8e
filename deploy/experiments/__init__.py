"""The paper's three studies, run with the product's own agents. docs/paper.md has the results."""
