"""The portfolio that replicates a deal, and how well it does so when it is rebalanced only now and then."""
