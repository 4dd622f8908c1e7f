"""Answers, as sums over the model: verdicts, K, companions, limits, vetting and populations."""
