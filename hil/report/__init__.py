"""Plots, pages and summaries for people."""
