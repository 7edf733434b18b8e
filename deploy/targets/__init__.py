"""From a market file to the files that run it on hosts, with Compose or on Kubernetes.

`deployment` works out what every target shares: a folder and a key for each node. A target adds
its own files to that, and `output` writes them all at once.
"""
