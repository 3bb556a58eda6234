"""The numerical experiments of the paper, each with its claims beside what is measured."""
